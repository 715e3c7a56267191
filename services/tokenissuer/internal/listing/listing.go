// Package listing has what the lists of tokens and of grants share: both belong to a user and a client.
package listing

import (
	"k8s.io/apimachinery/pkg/fields"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/rpc"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// Fields returns what a field selector can match.
func Fields(user *commonv1.ObjectReference, clientName string) fields.Set {
	return fields.Set{"userName": user.GetName(), "userUID": user.GetUid(), "clientName": clientName}
}

// OnlyUser returns the one user whose resources a list can contain, if there is one, so that only their keys need
// be scanned. own is the request's wish to see only the caller's.
func OnlyUser[T resource.Listed](caller rpc.Caller, own bool, query *resource.Query[T]) (name string, ok bool) {
	if own || !caller.IsAdministrator() {
		return caller.Name(), true
	}
	return query.RequiresExactMatch("userName")
}
