package gitlab

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
)

// legacy is plain OAuth and API v4. OpenShift's called v3, which GitLab has withdrawn.
type legacy struct {
	client oauthclient.Client
	api    string
}

func (s *Settings) openLegacy(env provider.Env, web *http.Client, base string) (provider.Provider, error) {
	client, err := s.Client(web, base+"/oauth/authorize", base+"/oauth/token", append([]string{"api"}, s.ExtraScopes...)...)
	if err != nil {
		return provider.Provider{}, err
	}
	l := &legacy{client: client, api: base + "/api/v4"}
	opened := provider.Provider{
		Redirect: l, Close: web.CloseIdleConnections,
		Probe: func(ctx context.Context) error { return oauthclient.Reach(ctx, web, l.api+"/user") },
	}
	if env.Entry.Challenge {
		opened.Password = l
	}
	return opened, nil
}

func (l *legacy) LoginURL(_ context.Context, flow provider.Flow) (string, error) {
	return l.client.LoginURL(flow, "login", nil), nil
}

func (l *legacy) Finish(ctx context.Context, flow provider.Flow, code string) (provider.Identity, error) {
	token, err := l.client.Redeem(ctx, flow, code)
	if err != nil {
		return provider.Identity{}, err
	}
	return l.identify(ctx, token)
}

func (l *legacy) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	token, err := l.client.Password(ctx, username, password)
	if err != nil {
		return provider.Identity{}, err
	}
	return l.identify(ctx, token)
}

type user struct {
	ID                    uint64
	Username, Name, Email string
	ConfirmedAt           string `json:"confirmed_at"`
}

type group struct {
	FullPath string `json:"full_path"`
}

func (l *legacy) identify(ctx context.Context, token *oauth2.Token) (provider.Identity, error) {
	api := oauthclient.API{HTTP: l.client.HTTP, Token: token.AccessToken}
	me, err := oauthclient.Get[user](ctx, api, l.api+"/user")
	if err != nil {
		return provider.Identity{}, err
	}
	if me.ID == 0 {
		return provider.Identity{}, errors.New("GitLab gave a user with no id")
	}
	// Without an access level, an administrator's list is every group.
	groups, err := oauthclient.List[group](ctx, api, l.api+"/groups?min_access_level=10&per_page=100")
	if err != nil {
		return provider.Identity{}, err
	}
	identity := provider.Identity{
		ID: strconv.FormatUint(me.ID, 10), PreferredUsername: me.Username, FullName: me.Name,
		Email: me.Email, EmailVerified: me.ConfirmedAt != "", GroupsKnown: true,
	}
	for _, g := range groups {
		identity.Groups = append(identity.Groups, groupName(g.FullPath))
	}
	provider.Step(ctx, "user", "%s, in %d groups", me.Username, len(groups))
	return identity, nil
}
