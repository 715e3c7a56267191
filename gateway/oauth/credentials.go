package oauth

import (
	"net/http"
	"net/url"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// clientCredentials reads Basic authentication, or the parameters client_id and client_secret (RFC 6749, 2.3.1).
func clientCredentials(r *http.Request, params url.Values) (*issuerv1.ClientCredentials, error) {
	id := params.Get("client_id")
	secret := params.Get("client_secret")
	client, hasBasic := basicCredentials(r)
	if !hasBasic {
		client = &issuerv1.ClientCredentials{ClientId: id, ClientSecret: []byte(secret)}
	}
	idDiffers := id != "" && id != client.GetClientId()
	secretDiffers := secret != "" && secret != string(client.GetClientSecret())
	if idDiffers || secretDiffers {
		return nil, fault.New(fault.InvalidArgument, "the header and the parameters give different client credentials")
	}
	if client.GetClientId() == "" {
		return nil, fault.New(fault.ClientRejected, "the request does not say which client it is from")
	}
	return client, nil
}

// basicCredentials reads the Authorization header. The RFC has a client form-encode its ID and secret there, and some
// clients do not, so token-issuer gets the secret both ways.
func basicCredentials(r *http.Request) (client *issuerv1.ClientCredentials, ok bool) {
	rawID, rawSecret, ok := r.BasicAuth()
	if !ok {
		return nil, false
	}
	secret := formDecode(rawSecret)
	client = &issuerv1.ClientCredentials{ClientId: httpreq.ToUTF8(formDecode(rawID)), ClientSecret: []byte(secret)}
	if secret != rawSecret {
		client.UndecodedSecret = []byte(rawSecret)
	}
	return client, true
}

// formDecode returns text as it is when it is not validly encoded.
func formDecode(text string) string {
	decoded, err := url.QueryUnescape(text)
	if err != nil {
		return text
	}
	return decoded
}

// postedClientCredentials is clientCredentials for an endpoint that never takes the secret in the URL.
func postedClientCredentials(r *http.Request, params url.Values) (*issuerv1.ClientCredentials, error) {
	if err := refuseInURL(r, "client_secret"); err != nil {
		return nil, err
	}
	return clientCredentials(r, params)
}
