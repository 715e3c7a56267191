package importexport

import (
	"strings"

	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/resource"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// normalizeIDs spells the IDs in a resource as a login to Sekisho spells them, so that the login finds the resource.
func normalizeIDs(message resource.Listed) {
	switch message := message.(type) {
	case *mapperv1.User:
		message.Metadata.Name = normalizeID(message.GetMetadata().GetName())
		for i, identity := range message.GetIdentities() {
			message.Identities[i] = normalizeIdentityName(identity)
		}
	case *mapperv1.Identity:
		normalizeIdentity(message)
	case *mapperv1.Group:
		for i, user := range message.GetUsers() {
			message.Users[i] = normalizeID(user)
		}
	}
}

func normalizeIdentity(identity *mapperv1.Identity) {
	id := normalizeID(identity.GetProviderUserName())
	if id != "" && names.CheckUser(id) != nil {
		id = names.EncodeID(id)
	}
	identity.ProviderUserName = id

	name := normalizeIdentityName(identity.GetMetadata().GetName())
	if name == "" {
		name = names.Identity(identity.GetProviderName(), id)
	}
	identity.Metadata.Name = name

	if user := identity.GetUser(); user != nil {
		user.Name = normalizeID(user.GetName())
	}
}

// normalizeIdentityName normalizes the ID in a name of the form PROVIDER:ID.
func normalizeIdentityName(name string) string {
	provider, id, ok := strings.Cut(name, ":")
	if !ok {
		return name
	}
	return names.Identity(provider, normalizeID(id))
}

// normalizeID turns OpenShift 4's "b64:" form into Sekisho's, which has "_" for "/".
func normalizeID(id string) string {
	if !strings.HasPrefix(id, "b64:") {
		return id
	}
	return strings.ReplaceAll(id, "/", "_")
}
