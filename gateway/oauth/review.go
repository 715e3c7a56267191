package oauth

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/sekisho/sekisho/gateway/internal/web"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// info is OpenShift's: it describes a token to whoever holds it.
func (e *Endpoints) info(w http.ResponseWriter, r *http.Request, params url.Values) error {
	bearer, _ := web.Authorization(r, "Bearer")
	text := cmp.Or(bearer, params.Get("code"))
	if text == "" {
		return fault.New(fault.InvalidArgument, "give the token in a Bearer header, or in the parameter code")
	}
	review, err := e.site.Issuer.ReviewToken(r.Context(), &issuerv1.ReviewTokenRequest{Token: text, Unchecked: true})
	if fault.Is(err, fault.TokenInvalid) {
		return fault.From(err).With(codeKey, "invalid_request")
	}
	if err != nil {
		return err
	}
	token := review.GetToken()
	answer := tokenResponse{ClientID: token.GetClient().GetName(), AccessToken: text, TokenType: "Bearer", Scope: strings.Join(token.GetScopes(), " ")}
	if token.GetExpireTime() != nil {
		// Zero would mean that it never expires.
		answer.ExpiresIn = max(int64(token.GetExpireTime().AsTime().Sub(e.site.Now()).Seconds()), 1)
	}
	web.JSON(w, http.StatusOK, answer)
	return nil
}

// introspection is RFC 7662's, with groups.
type introspection struct {
	Active    bool     `json:"active"`
	Scope     string   `json:"scope,omitempty"`
	ClientID  string   `json:"client_id,omitempty"`
	Username  string   `json:"username,omitempty"`
	Subject   string   `json:"sub,omitempty"`
	Groups    []string `json:"groups,omitempty"`
	TokenType string   `json:"token_type,omitempty"`
	IssuedAt  int64    `json:"iat,omitempty"`
	Expiry    int64    `json:"exp,omitempty"`
	Audience  []string `json:"aud,omitempty"`
	Issuer    string   `json:"iss,omitempty"`
}

// clientAndToken reads a request for introspection or revocation.
func clientAndToken(r *http.Request, params url.Values) (client *issuerv1.ClientCredentials, token string, err error) {
	if err := onlyInBody(r, "client_secret"); err != nil {
		return nil, "", err
	}
	if client, err = clientCredentials(r, params); err == nil {
		token, err = required(params, "token")
	}
	return client, token, err
}

func (e *Endpoints) introspect(w http.ResponseWriter, r *http.Request, params url.Values) error {
	client, text, err := clientAndToken(r, params)
	if err = cmp.Or(err, onlyInBody(r, "token")); err != nil {
		return err
	}
	review, err := e.site.Issuer.IntrospectToken(r.Context(), &issuerv1.IntrospectTokenRequest{Client: client, Token: text})
	if fault.Is(err, fault.TokenInvalid) {
		web.JSON(w, http.StatusOK, introspection{})
		return nil
	}
	if err != nil {
		return err
	}
	token := review.GetToken()
	web.JSON(w, http.StatusOK, introspection{
		Active:    true,
		Scope:     strings.Join(token.GetScopes(), " "),
		ClientID:  token.GetClient().GetName(),
		Username:  token.GetPrincipal().GetName(),
		Subject:   token.GetPrincipal().GetUid(),
		Groups:    review.GetGroups(),
		TokenType: "Bearer",
		IssuedAt:  token.GetMetadata().GetCreateTime().GetSeconds(),
		Expiry:    token.GetExpireTime().GetSeconds(),
		Audience:  token.GetAudiences(),
		Issuer:    e.site.URL(""),
	})
	return nil
}

// revoke is RFC 7009's. An unknown token is a success; a storage failure never is. A token in the URL is
// taken, since that is one more reason to revoke it.
func (e *Endpoints) revoke(_ http.ResponseWriter, r *http.Request, params url.Values) error {
	client, text, err := clientAndToken(r, params)
	if err == nil {
		_, err = e.site.Issuer.RevokeToken(r.Context(), &issuerv1.RevokeTokenRequest{Client: client, Token: text})
	}
	return err
}
