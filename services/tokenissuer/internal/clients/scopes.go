package clients

import (
	"errors"
	"slices"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const (
	maxScopes     = 64
	maxScopeBytes = 4 << 10
)

// CheckScopeLimits refuses a request that has too many scopes, or whose scope parameter is too long.
func CheckScopeLimits(requested []string) error {
	if len(requested) > maxScopes {
		return fault.New(fault.ScopeInvalid, "a request may not have over %d scopes", maxScopes)
	}
	if size := scope.Size(requested); size > maxScopeBytes {
		return fault.New(fault.ScopeInvalid, "the scopes have %d bytes, over the limit of %d bytes (%d KiB)", size, maxScopeBytes, maxScopeBytes>>10)
	}
	return nil
}

// CheckScopes checks the scopes that the client asks for, and returns each once. Asking for none means user:full.
func (c Client) CheckScopes(requested []string) ([]string, error) {
	if len(requested) == 0 {
		requested = []string{scope.Full}
	}
	if err := CheckScopeLimits(requested); err != nil {
		return nil, err
	}
	var scopes []string
	for _, name := range DropUnknownOpenIDScopes(requested) {
		if !scope.Valid(name) {
			return nil, fault.New(fault.ScopeInvalid, "the scope %q is not known", fault.Shorten(name, 100))
		}
		if !slices.Contains(scopes, name) {
			scopes = append(scopes, name)
		}
	}
	for _, name := range scopes {
		if !c.mayRequest(name) {
			return nil, fault.New(fault.AccessDenied, "the client %q may not ask for the scope %q", c.Name(), name)
		}
	}
	return scopes, nil
}

// CheckScopesWithoutUser is CheckScopes for a request that no user is part of. Every refusal is then invalid_scope,
// since RFC 6749, 5.2 has no access_denied.
func (c Client) CheckScopesWithoutUser(requested []string) ([]string, error) {
	scopes, err := c.CheckScopes(requested)
	if err != nil {
		return nil, fault.New(fault.ScopeInvalid, "%s", fault.From(err).Message)
	}
	return scopes, nil
}

// DropUnknownOpenIDScopes ignores the unknown scopes of a request that includes openid, as OpenID Connect Core,
// 3.1.2.1 asks. openid itself stays, so the result is never empty, which would mean user:full.
func DropUnknownOpenIDScopes(requested []string) []string {
	if !slices.Contains(requested, scope.OpenID) {
		return requested
	}
	return slices.DeleteFunc(slices.Clone(requested), func(name string) bool { return !scope.Valid(name) })
}

// mayRequest reports whether one of the client's restrictions allows the scope. With no restrictions, all are allowed.
func (c Client) mayRequest(name string) bool {
	restrictions := c.GetScopeRestrictions()
	for _, restriction := range restrictions {
		if slices.Contains(restriction.GetLiterals(), name) || allowsRole(restriction.GetClusterRole(), name) {
			return true
		}
	}
	return len(restrictions) == 0
}

func allowsRole(allowed *issuerv1.ClusterRoleRestriction, name string) bool {
	role, isRole := scope.ParseRole(name)
	if !isRole {
		return false
	}
	if role.Escalating && !allowed.GetAllowEscalation() {
		return false
	}
	return containsOrWildcard(allowed.GetRoleNames(), role.Name) && containsOrWildcard(allowed.GetNamespaces(), role.Namespace)
}

func containsOrWildcard(allowed []string, name string) bool {
	return slices.Contains(allowed, "*") || slices.Contains(allowed, name)
}

func validateRestriction(restriction *issuerv1.ScopeRestriction) error {
	roles := restriction.GetClusterRole()
	hasLiterals := len(restriction.GetLiterals()) > 0
	hasRoles := roles != nil
	switch {
	case hasLiterals == hasRoles:
		return errors.New("each entry must have exactly one of literals and clusterRole")
	case slices.Contains(restriction.GetLiterals(), ""):
		return errors.New("a literal may not be empty")
	case hasRoles && (len(roles.GetRoleNames()) == 0 || len(roles.GetNamespaces()) == 0):
		return errors.New(`a clusterRole needs roleNames and namespaces; "*" admits any`)
	}
	return nil
}
