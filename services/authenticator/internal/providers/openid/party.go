package openid

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
)

// Dialect is how a particular provider departs from the standard.
type Dialect struct {
	// FreshPrompt replaces "login" as the prompt after a logout.
	FreshPrompt string
	// Admit may refuse or amend an identity. It sees the ID token's claims, which userinfo cannot override.
	Admit func(idToken Claims, identity *provider.Identity) error
}

// party is the relying party.
type party struct {
	*Settings
	dialect    Dialect
	client     oauthclient.Client
	log        *slog.Logger
	discovered atomic.Pointer[endpoints]
}

// OpenWith is Open for a provider that is built on this one.
func (s *Settings) OpenWith(env provider.Env, web *http.Client, dialect Dialect) (provider.Provider, error) {
	scopes := []string{"openid"}
	for _, scope := range s.ExtraScopes {
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	client, err := s.Client(web, s.URLs.Authorize, s.URLs.Token, scopes...)
	if err != nil {
		return provider.Provider{}, err
	}
	if s.TokenAuthMethod == secretInHeader {
		client.Config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	p := &party{Settings: s, dialect: dialect, client: client, log: env.Log}
	opened := provider.Provider{Redirect: p, Close: web.CloseIdleConnections}
	if env.Entry.Challenge {
		opened.Password = p
	}
	if s.Issuer != "" {
		opened.Probe = func(ctx context.Context) error {
			_, err := p.discover(ctx)
			return err
		}
	}
	return opened, nil
}

func (p *party) LoginURL(ctx context.Context, flow provider.Flow) (string, error) {
	client := p.client
	if p.URLs.Authorize == "" {
		at, err := p.endpoints(ctx)
		if err != nil {
			return "", err
		}
		client = at.client
	}
	params := map[string]string{"nonce": flow.Nonce}
	maps.Copy(params, p.ExtraAuthorizeParameters)
	return client.LoginURL(flow, cmp.Or(p.dialect.FreshPrompt, "login"), params), nil
}

func (p *party) Finish(ctx context.Context, flow provider.Flow, code string) (provider.Identity, error) {
	if flow.Nonce == "" {
		return provider.Identity{}, errors.New("the login has no nonce")
	}
	return p.logIn(ctx, flow.Nonce, func(c oauthclient.Client) (*oauth2.Token, error) { return c.Redeem(ctx, flow, code) })
}

func (p *party) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	return p.logIn(ctx, "", func(c oauthclient.Client) (*oauth2.Token, error) { return c.Password(ctx, username, password) })
}

// logIn is the one path from a grant to an identity, so that neither grant can miss a check.
func (p *party) logIn(ctx context.Context, nonce string, grant func(oauthclient.Client) (*oauth2.Token, error)) (none provider.Identity, err error) {
	at, err := p.endpoints(ctx)
	if err != nil {
		return none, err
	}
	token, err := grant(at.client)
	if err != nil {
		return none, err
	}
	raw, _ := token.Extra("id_token").(string)
	idToken, err := p.verify(ctx, at, raw, nonce)
	if err != nil {
		return none, err
	}
	api := oauthclient.API{HTTP: p.client.HTTP, Token: token.AccessToken}
	claims, err := withUserInfo(ctx, api, at.userInfo, idToken)
	if err != nil {
		return none, err
	}
	identity, err := p.Claims.identify(claims)
	if err != nil {
		return none, err
	}
	if identity.Groups, identity.GroupsKnown, err = p.groups(ctx, at, api, claims); err != nil {
		return none, err
	}
	if p.dialect.Admit != nil {
		if err := p.dialect.Admit(idToken, &identity); err != nil {
			return none, err
		}
	}
	return identity, nil
}
