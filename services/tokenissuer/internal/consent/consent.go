// Package consent owns the record of which scopes a user has approved for a client, and decides when the user
// must be asked.
//
// The API calls that record a Grant, as OpenShift does. It is not RFC 6749's authorization grant, which is what a
// client trades for a token; those are in package flows.
//
// A grant has a random epoch, which the tokens issued under it copy. Deleting the grant, or taking a scope from it,
// ends the epoch and so revokes them all in one write.
//
// A grant also records which of its scopes only the user has approved, since those do not pass the grant method deny.
package consent

import (
	"cmp"
	"context"
	"slices"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Approval is what one user has approved for one client so far, which may be nothing.
type Approval struct {
	client clients.Client
	user   *commonv1.ObjectReference
	// grant is nil when the user has approved nothing.
	grant *recordpb.Grant
	// stale is a grant under the same key that refers to another user or client of the same names, if there is one.
	stale store.Entry
}

// ApprovalFrom returns a user's approval of a client that exists, for a caller who has read its Keys.
func ApprovalFrom(found store.Result, client clients.Client, login *commonv1.Login) (Approval, error) {
	entry := found.Entry(keyOf(login.GetUser(), client))
	record, err := store.Decode[*recordpb.Grant](entry)
	if err != nil {
		return Approval{}, err
	}
	approval := Approval{
		client: client,
		user:   &commonv1.ObjectReference{Name: login.GetUser(), Uid: login.GetUserUid()},
	}
	if client.Owns(record.Value) && record.Value.GetGrant().GetUser().GetUid() == login.GetUserUid() {
		approval.grant = record.Value
	} else {
		approval.stale = entry
	}
	return approval, nil
}

// Epoch is what a token issued under this approval must carry. It is empty when no grant is stored.
func (a Approval) Epoch() string { return a.grant.GetEpoch() }

// Request is what a client wants of a user.
type Request struct {
	Scopes []string
	// Force has the user asked even about scopes that they have approved, as prompt=consent does.
	Force bool
}

// NeedsPrompt reports whether the user must be asked. It fails when they would have to be, but the client's grant
// method is deny, which leaves approving to an administrator.
func (a Approval) NeedsPrompt(req Request) (bool, error) {
	switch a.client.EffectiveGrantMethod() {
	case issuerv1.GrantMethod_GRANT_METHOD_AUTO:
		return false, nil
	case issuerv1.GrantMethod_GRANT_METHOD_PROMPT:
		return req.Force || !a.covers(req.Scopes), nil
	}
	return false, CheckNotDenied(a.client, a.grant, req.Scopes)
}

// TakesUsersApproval reports whether what the user approves is to be stored, which only the grant method prompt does.
func (a Approval) TakesUsersApproval() bool {
	return a.client.EffectiveGrantMethod() == issuerv1.GrantMethod_GRANT_METHOD_PROMPT
}

// CheckNotDenied refuses a client whose grant method is deny, unless an administrator has put every one of the scopes
// in the grant, which may be nil. A grant whose maker is not recorded counts as an administrator's.
func CheckNotDenied(client clients.Client, grant *recordpb.Grant, scopes []string) error {
	if client.EffectiveGrantMethod() != issuerv1.GrantMethod_GRANT_METHOD_DENY {
		return nil
	}
	isSelfApproved := func(scope string) bool { return slices.Contains(grant.GetSelfApprovedScopes(), scope) }
	if grant == nil || !containsAll(grant.GetGrant().GetScopes(), scopes) || slices.ContainsFunc(scopes, isSelfApproved) {
		return fault.New(fault.AccessDenied, "no administrator has approved the client %q for this user", client.Name())
	}
	return nil
}

// Prompt returns what the consent page shows.
func (a Approval) Prompt(req Request) *issuerv1.Consent {
	prompt := &issuerv1.Consent{ClientDisplayName: cmp.Or(a.client.GetDisplayName(), a.client.Name())}
	for _, scope := range req.Scopes {
		if slices.Contains(a.scopes(), scope) && !req.Force {
			prompt.GrantedScopes = append(prompt.GrantedScopes, scope)
		} else {
			prompt.NewScopes = append(prompt.NewScopes, scope)
		}
	}
	return prompt
}

func (a Approval) scopes() []string { return a.grant.GetGrant().GetScopes() }

func (a Approval) covers(wanted []string) bool { return containsAll(a.scopes(), wanted) }

// Approve adds the scopes that a user has approved to an approval that was read in tx, and returns the result.
func (g *Grants) Approve(tx *store.Txn, approval Approval, scopes []string) (Approval, error) {
	selfApproved := slices.Clone(approval.grant.GetSelfApprovedScopes())
	for _, scope := range scopes {
		if !slices.Contains(approval.scopes(), scope) && !slices.Contains(selfApproved, scope) {
			selfApproved = append(selfApproved, scope)
		}
	}
	grant, err := g.put(tx, approval.grant, approval.client, &issuerv1.Grant{
		Metadata: approval.grant.GetGrant().GetMetadata(),
		User:     approval.user,
		Client:   approval.client.Name(),
		Scopes:   slices.Concat(approval.scopes(), scopes),
	}, selfApproved)
	if err != nil {
		return Approval{}, err
	}
	return Approval{client: approval.client, user: approval.user, grant: grant}, nil
}

// DeleteStale removes the grant that an earlier user or client of the same name left behind, if there is one.
// Call it only once the login is known to be current. Until then the login may be the stale one, and not the grant.
func (g *Grants) DeleteStale(ctx context.Context, approval Approval) error {
	if !approval.stale.Exists() {
		return nil
	}
	return g.store.DeleteIfUnchanged(ctx, approval.stale)
}

func containsAll(have, want []string) bool {
	for _, scope := range want {
		if !slices.Contains(have, scope) {
			return false
		}
	}
	return true
}
