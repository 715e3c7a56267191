// Package upstreamtoken encodes what a provider keeps from a login in order to recheck it. token-issuer stores the
// result, sealed, so a change to a kept type must still read what earlier releases wrote.
package upstreamtoken

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Codec encodes values of T, a struct that JSON can hold, for one registration at one server.
type Codec[T any] struct {
	// Server is any URL that identifies the server, and the API that the tokens are for.
	Server   string
	ClientID string
}

type envelope[T any] struct {
	Server   string `json:"server"`
	ClientID string `json:"client"`
	Kept     T      `json:"kept"`
}

// Encode returns an upstream token.
func (c Codec[T]) Encode(kept T) []byte {
	token, err := json.Marshal(envelope[T]{Server: c.Server, ClientID: c.ClientID, Kept: kept})
	if err != nil {
		// Only a T that JSON cannot hold gets here.
		panic(err)
	}
	return token
}

// Decode refuses a token from before a change of the server or client ID. Presenting it would give a secret to another
// server, and that server's refusal would look as if the person had left.
func (c Codec[T]) Decode(token []byte) (T, error) {
	var none T
	var decoded envelope[T]
	if json.Unmarshal(token, &decoded) != nil {
		// The decoder's own error may quote the token.
		return none, errors.New("the kept token cannot be read")
	}
	if decoded.Server != c.Server || decoded.ClientID != c.ClientID {
		return none, fmt.Errorf("%w: the kept token is for the client %q at %q; undo that change of the config, "+
			"or have the person log in again", provider.ErrUnclear, decoded.ClientID, decoded.Server)
	}
	return decoded.Kept, nil
}
