package importexport

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/names"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// filter reports the records that are bad, repeated or of a skipped kind, and returns the others by kind.
func (im *importer) filter(records []*record) map[string][]*record {
	type objectKey struct{ kind, name string }
	seen := map[objectKey]*record{}
	byKind := map[string][]*record{}
	skippedCounts := map[string]int{}
	for _, r := range records {
		key := objectKey{kind: r.kind, name: r.name}
		earlier := seen[key]
		switch {
		case r.problem != nil:
			im.refuse(r, r.problem.Error())
		case r.encoded == nil:
			skippedCounts[r.kind]++
		case earlier == nil:
			seen[key] = r
			byKind[r.kind] = append(byKind[r.kind], r)
		case bytes.Equal(earlier.encoded, r.encoded):
			im.skip(r, fmt.Sprintf("it repeats %s:%d", earlier.file, earlier.line))
		default:
			im.refuse(r, fmt.Sprintf("a different one has this name at %s:%d", earlier.file, earlier.line))
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(skippedCounts)) {
		im.Report(fmt.Sprintf("skipped: %d of kind %s: %s", skippedCounts[kind], kind, skippedKinds[kind]))
	}
	return byKind
}

// prepare reports what in a record is not carried over, and returns the messages to send for it. That is one message,
// or none for a group that is skipped, or several for a large group.
func (im *importer) prepare(r *record) []proto.Message {
	message := r.resource()
	switch message := message.(type) {
	case *mapperv1.User:
		im.users[r.name] = r
		if len(r.legacyGroups) > 0 {
			im.note(r, fmt.Sprintf("its own list of groups is not carried over; add it to the Groups %q", r.legacyGroups))
		}
	case *mapperv1.Identity:
		im.checkIdentity(r, message)
	case *mapperv1.Group:
		return im.prepareGroup(r, message)
	}
	return []proto.Message{message}
}

func (im *importer) checkIdentity(r *record, identity *mapperv1.Identity) {
	provider := identity.GetProviderName()
	if !im.notedProviders[provider] && isOpenShift4LDAPID(identity.GetProviderUserName()) {
		im.notedProviders[provider] = true
		im.note(r, fmt.Sprintf(`this is a 4.x LDAP id, so the provider %q needs "idEncoding: openshift4"`, provider))
	}
	if identity.GetUserDeleted() {
		return
	}
	if problem := im.linkProblem(identity); problem != "" {
		im.note(r, problem+", so it cannot log in until it is linked to a user or deleted")
	}
}

var distinguishedName = regexp.MustCompile(`^(?i:uid|cn)=[^,]+,.+=`)

// isOpenShift4LDAPID recognises a distinguished name in base64.
func isOpenShift4LDAPID(id string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(id)
	return err == nil && distinguishedName.Match(decoded)
}

// linkProblem says why an identity and its user do not refer to each other, or returns "".
func (im *importer) linkProblem(identity *mapperv1.Identity) string {
	name := identity.GetUser().GetName()
	switch {
	case name == "":
		return "it has no user"
	case im.refusedUsers[name]:
		return fmt.Sprintf("its user %q was refused", name)
	case len(im.users) == 0:
		// The users may have come in an earlier run.
		return ""
	case im.users[name] == nil:
		return fmt.Sprintf("its user %q is not in the input", name)
	}
	user, _ := im.users[name].resource().(*mapperv1.User)
	if user.GetMetadata().GetUid() != identity.GetUser().GetUid() {
		return fmt.Sprintf("its user %q has another UID", name)
	}
	if !slices.Contains(user.GetIdentities(), identity.GetMetadata().GetName()) {
		return fmt.Sprintf("its user %q does not list it", name)
	}
	return ""
}

func (im *importer) prepareGroup(r *record, group *mapperv1.Group) []proto.Message {
	annotations := group.GetMetadata().GetAnnotations()
	for _, key := range slices.Sorted(maps.Keys(annotations)) {
		if provider, synced := strings.CutPrefix(key, "oauth.openshift.io/idp."); synced {
			// Its members would count as added by an administrator, and stay after the provider had removed them.
			im.skip(r, fmt.Sprintf(
				"OpenShift synced it from the provider %q, which fills it again as its members log in", provider))
			return nil
		}
	}
	if annotations["openshift.io/ldap.uid"] != "" {
		im.note(r, "it was synced from LDAP; its members stay until an administrator or another sync removes them")
	}
	var members []string
	for _, user := range group.GetUsers() {
		if err := names.CheckUser(user); err != nil {
			im.reportProblem(r, fmt.Sprintf("the member %q is left out: a user name %v", user, err))
			continue
		}
		if im.refusedUsers[user] {
			// A member is only a name, and on this server that name may be someone else's.
			im.reportProblem(r, fmt.Sprintf("the member %q is left out, since that %s was refused", user, kube.Users.Kind))
			continue
		}
		members = append(members, user)
	}
	return splitGroup(group, members)
}

// splitGroup spreads members over copies of a group, so that each fits in a request even with the largest metadata.
func splitGroup(group *mapperv1.Group, members []string) []proto.Message {
	const (
		maxPartBytes   = 128 << 10
		memberOverhead = 50
	)
	memberships := map[string]*mapperv1.Membership{}
	for _, membership := range group.GetMemberships() {
		memberships[membership.GetUser()] = membership
	}
	part := &mapperv1.Group{Metadata: group.GetMetadata()}
	partBytes := 0
	parts := []proto.Message{part}
	for _, user := range members {
		if partBytes > maxPartBytes {
			part = &mapperv1.Group{Metadata: group.GetMetadata()}
			partBytes = 0
			parts = append(parts, part)
		}
		part.Users = append(part.Users, user)
		partBytes += memberOverhead + len(user)
		if membership := memberships[user]; membership != nil {
			part.Memberships = append(part.Memberships, membership)
			partBytes += proto.Size(membership)
		}
	}
	return parts
}
