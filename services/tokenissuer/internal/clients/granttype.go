package clients

import (
	"slices"

	"github.com/sekisho/sekisho/internal/fault"
)

// GrantType is a way to get a token, and the rule for which clients may use it. Each is declared beside its flow.
type GrantType struct {
	// Name is how a client's grant_types, the audit trail and error messages spell it.
	Name string
	// URN is a second spelling that grant_types may use, if there is one.
	URN     string
	Allowed Allowance
	// Requires is a further condition on the client. It may be nil.
	Requires func(Client) bool
}

// Allowance says how a client's grant_types bears on a grant type.
type Allowance int

const (
	// IfListed allows the grant type only to a client that lists it.
	IfListed Allowance = iota
	// ByDefault also allows it to a client that lists no grant types at all.
	ByDefault
	// Always is for a grant type that no client can ask for, so that there is nothing to list.
	Always
)

// MayUse reports whether the client may use the grant type.
func (c Client) MayUse(grantType GrantType) bool {
	if grantType.Requires != nil && !grantType.Requires(c) {
		return false
	}
	listed := c.GetGrantTypes()
	switch {
	case grantType.Allowed == Always:
		return true
	case len(listed) == 0:
		return grantType.Allowed == ByDefault
	case grantType.URN != "" && slices.Contains(listed, grantType.URN):
		return true
	}
	return slices.Contains(listed, grantType.Name)
}

// CheckGrantType is MayUse with the error for a client that may not.
func (c Client) CheckGrantType(grantType GrantType) error {
	if !c.MayUse(grantType) {
		return fault.New(fault.ClientNotAllowed, "the client %q may not use the grant type %s", c.Name(), grantType.Name)
	}
	return nil
}
