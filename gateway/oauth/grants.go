package oauth

import (
	"net/url"
	"strings"

	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// grantType is a way for a client to get a token.
type grantType struct {
	name string
	// parse reads the grant from a token request. It is nil for a grant that does not use the token endpoint.
	parse func(params url.Values) (*issuerv1.ExchangeRequest, error)
	// secretParams are the parameters that must not be in a URL, where a proxy would log them.
	secretParams []string
}

// grantTypes are what the token endpoint accepts and the server's metadata lists. A new grant type needs a line here
// and a function that parses it.
var grantTypes = []grantType{
	{name: "authorization_code", parse: parseAuthorizationCode},
	{name: "implicit"},
	{name: "refresh_token", parse: parseRefreshToken, secretParams: []string{"refresh_token"}},
	{name: "client_credentials", parse: parseClientCredentials},
	{name: "urn:ietf:params:oauth:grant-type:device_code", parse: parseDeviceCode, secretParams: []string{"device_code"}},
}

func grantTypeNames() []string {
	names := make([]string, len(grantTypes))
	for i, grant := range grantTypes {
		names[i] = grant.name
	}
	return names
}

// tokenRequestSecrets are the secret parameters of every grant type, and the client's own.
var tokenRequestSecrets = collectSecretParams()

func collectSecretParams() []string {
	var names []string
	for _, grant := range grantTypes {
		names = append(names, grant.secretParams...)
	}
	return append(names, "client_secret")
}

// parseGrant returns a request that has its grant, and not yet its client.
func parseGrant(params url.Values) (*issuerv1.ExchangeRequest, error) {
	name, err := requiredParam(params, "grant_type")
	if err != nil {
		return nil, err
	}
	for _, grant := range grantTypes {
		if grant.name == name && grant.parse != nil {
			return grant.parse(params)
		}
	}
	unsupported := fault.New(fault.InvalidArgument, "this grant_type is not supported")
	return nil, withErrorCode("unsupported_grant_type", unsupported)
}

// parseAuthorizationCode follows RFC 6749, 4.1.3.
func parseAuthorizationCode(params url.Values) (*issuerv1.ExchangeRequest, error) {
	code, err := requiredParam(params, "code")
	if err != nil {
		return nil, err
	}
	grant := &issuerv1.AuthorizationCode{
		Code:         code,
		RedirectUri:  params.Get("redirect_uri"),
		CodeVerifier: params.Get("code_verifier"),
	}
	return &issuerv1.ExchangeRequest{Grant: &issuerv1.ExchangeRequest_AuthorizationCode{AuthorizationCode: grant}}, nil
}

// parseRefreshToken follows RFC 6749, 6.
func parseRefreshToken(params url.Values) (*issuerv1.ExchangeRequest, error) {
	token, err := requiredParam(params, "refresh_token")
	if err != nil {
		return nil, err
	}
	grant := &issuerv1.RefreshGrant{RefreshToken: token, Scopes: strings.Fields(params.Get("scope"))}
	return &issuerv1.ExchangeRequest{Grant: &issuerv1.ExchangeRequest_Refresh{Refresh: grant}}, nil
}

// parseClientCredentials follows RFC 6749, 4.4.2.
func parseClientCredentials(params url.Values) (*issuerv1.ExchangeRequest, error) {
	grant := &issuerv1.MachineGrant{Scopes: strings.Fields(params.Get("scope"))}
	return &issuerv1.ExchangeRequest{Grant: &issuerv1.ExchangeRequest_Machine{Machine: grant}}, nil
}

// parseDeviceCode follows RFC 8628, 3.4.
func parseDeviceCode(params url.Values) (*issuerv1.ExchangeRequest, error) {
	code, err := requiredParam(params, "device_code")
	if err != nil {
		return nil, err
	}
	return &issuerv1.ExchangeRequest{Grant: &issuerv1.ExchangeRequest_DeviceCode{DeviceCode: code}}, nil
}
