package oauth

import (
	"net/http"
	"net/url"

	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// revoke is the revocation endpoint (RFC 7009). An unknown token is a success, and a storage failure never is. It
// accepts a token in the URL, since that is one more reason to revoke it.
func (b *backChannel) revoke(_ http.ResponseWriter, r *http.Request, params url.Values) error {
	client, err := postedClientCredentials(r, params)
	if err != nil {
		return err
	}
	token, err := requiredParam(params, "token")
	if err != nil {
		return err
	}
	_, err = b.issuer.RevokeToken(r.Context(), &issuerv1.RevokeTokenRequest{Client: client, Token: token})
	return err
}
