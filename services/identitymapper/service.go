// Package identitymapper decides which user an identity is. It owns users, identities and groups.
// Whether the identity is genuine is for the authenticator to say.
package identitymapper

import (
	"context"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// record.proto says what each table holds. The cached ones are those that every validation reads.
var (
	users       = store.CachedTable("users")
	memberships = store.CachedTable("memberships")
	identities  = store.Table("identities")
	groups      = store.Table("groups")
	members     = store.Table("members")
)

const (
	kindUser     resource.Kind = "user"
	kindIdentity resource.Kind = "identity"
	kindMapping  resource.Kind = "mapping"
	kindGroup    resource.Kind = "group"
)

type (
	userRecord     = store.Record[*recordpb.User]
	identityRecord = store.Record[*recordpb.Identity]
)

// Service implements IdentityMapperService.
type Service struct {
	mapperv1.UnimplementedIdentityMapperServiceServer

	store *store.Store
	now   func() time.Time
}

// New returns the service.
func New(records *store.Store, now func() time.Time) *Service {
	return &Service{store: records, now: now}
}

func loadUser(ctx context.Context, from store.Reader, name string) (userRecord, error) {
	return store.Load[*recordpb.User](ctx, from, users.Key(name))
}

func loadIdentity(ctx context.Context, from store.Reader, name string) (identityRecord, error) {
	return store.Load[*recordpb.Identity](ctx, from, identities.Key(name))
}

func putUser(tx *store.Txn, user *recordpb.User) {
	tx.Put(users.Key(nameOf(user.GetUser())), user)
}

func putIdentity(tx *store.Txn, identity *recordpb.Identity) {
	tx.Put(identities.Key(nameOf(identity.GetIdentity())), identity)
}

func nameOf(object resource.Object) string {
	return object.GetMetadata().GetName()
}

// pointsAt reports whether the identity names this very user. A user made again under the name is another.
func pointsAt(identity *mapperv1.Identity, user *mapperv1.User) bool {
	return user != nil && identity.GetUser().GetName() == nameOf(user) && identity.GetUser().GetUid() == user.GetMetadata().GetUid()
}

// sound reports whether the identity and the user name each other.
func sound(identity *mapperv1.Identity, user *mapperv1.User) bool {
	return pointsAt(identity, user) && slices.Contains(user.GetIdentities(), nameOf(identity))
}
