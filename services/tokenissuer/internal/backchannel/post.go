package backchannel

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const (
	postTimeout = 5 * time.Second
	// tokenLifetime is the longest that the specification recommends (4). Each attempt has a new token.
	tokenLifetime = 2 * time.Minute
	logoutEvent   = "http://schemas.openid.net/event/backchannel-logout"
)

// errRefused is the client's own verdict (2.8). Only a failure that may pass is to be retried (2.5).
var errRefused = errors.New("the answer was 400 Bad Request")

// logoutClaims is the payload of a logout token (2.4).
type logoutClaims struct {
	Issuer    string              `json:"iss"`
	Subject   string              `json:"sub"`
	Audience  string              `json:"aud"`
	IssuedAt  int64               `json:"iat"`
	Expiry    int64               `json:"exp"`
	ID        string              `json:"jti"`
	SessionID string              `json:"sid"`
	Events    map[string]struct{} `json:"events"`
}

// post sends a logout token to the address that the client has now (2.5).
func (n *Notices) post(ctx context.Context, client clients.Client, notice *recordpb.LogoutNotice) error {
	token, err := n.sign(ctx, client, notice)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, postTimeout)
	defer cancel()
	form := url.Values{"logout_token": {token}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, client.GetBackchannelLogoutUri(), strings.NewReader(form.Encode()))
	if err != nil {
		return withoutURL(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := n.deps.HTTPClient().Do(req)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status >= http.StatusOK && status < http.StatusMultipleChoices:
		return nil
	case status == http.StatusBadRequest:
		return errRefused
	default:
		return fmt.Errorf("the answer was %d %s", status, http.StatusText(status))
	}
}

// withoutURL keeps the address out of the log, since its query may hold a secret.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}

func (n *Notices) sign(ctx context.Context, client clients.Client, notice *recordpb.LogoutNotice) (string, error) {
	ring, err := n.deps.Keys.KeyRing(ctx, n.deps.Store)
	if err != nil {
		return "", err
	}
	now := n.deps.Now()
	cfg := n.deps.Config()
	payload, err := json.Marshal(logoutClaims{
		Issuer:    cfg.OAuth.MasterPublicURL,
		Subject:   notice.GetUserUid(),
		Audience:  client.Name(),
		IssuedAt:  now.Unix(),
		Expiry:    now.Add(tokenLifetime).Unix(),
		ID:        rand.Text(),
		SessionID: notice.GetSessionId(),
		Events:    map[string]struct{}{logoutEvent: {}},
	})
	if err != nil {
		return "", err
	}
	algorithm := cmp.Or(client.GetIdTokenAlgorithm(), cfg.Sekisho.IDTokens.Algorithm)
	return ring.Sign(keys.LogoutToken, algorithm, now, payload)
}
