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

// sift reports the records that cannot be sent, and returns the others by kind.
func (im *importer) sift(records []*record) map[string][]*record {
	type key struct{ kind, name string }
	first, byKind, left := map[key]*record{}, map[string][]*record{}, map[string]int{}
	for _, r := range records {
		switch earlier := first[key{r.kind, r.name}]; {
		case r.problem != nil:
			im.refuse(r, r.problem.Error())
		case r.packed == nil:
			left[r.kind]++
		case earlier == nil:
			first[key{r.kind, r.name}], byKind[r.kind] = r, append(byKind[r.kind], r)
		case bytes.Equal(earlier.packed, r.packed):
			im.skip(r, fmt.Sprintf("it repeats %s:%d", earlier.file, earlier.line))
		default:
			im.refuse(r, fmt.Sprintf("a different one has this name at %s:%d", earlier.file, earlier.line))
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(left)) {
		im.Report(fmt.Sprintf("skipped: %d of kind %s: %s", left[kind], kind, leftBehind[kind]))
	}
	return byKind
}

// review returns what to send for a record, if anything, and says what of it is not carried over.
func (im *importer) review(r *record) []proto.Message {
	resource := r.resource()
	switch object := resource.(type) {
	case *mapperv1.User:
		im.users[r.name] = r
		if len(r.oldGroups) > 0 {
			im.note(r, fmt.Sprintf("its own list of groups is not carried over; add it to the Groups %q", r.oldGroups))
		}
	case *mapperv1.Identity:
		im.reviewIdentity(r, object)
	case *mapperv1.Group:
		return im.reviewGroup(r, object)
	}
	return []proto.Message{resource}
}

var distinguishedName = regexp.MustCompile(`^(?i:uid|cn)=[^,]+,.+=`)

func (im *importer) reviewIdentity(r *record, identity *mapperv1.Identity) {
	if provider := identity.GetProviderName(); !im.hinted[provider] {
		if id, err := base64.RawURLEncoding.DecodeString(identity.GetProviderUserName()); err == nil && distinguishedName.Match(id) {
			im.hinted[provider] = true
			im.note(r, fmt.Sprintf("this is a 4.x LDAP id, so the provider %q needs \"idEncoding: openshift4\"", provider))
		}
	}
	if why := im.unsoundness(identity); why != "" && !identity.GetUserDeleted() {
		im.note(r, why+", so it cannot log in until it is linked to a user or deleted")
	}
}

func (im *importer) unsoundness(identity *mapperv1.Identity) string {
	name := identity.GetUser().GetName()
	switch user, _ := im.users[name].resource().(*mapperv1.User); {
	case name == "":
		return "it has no user"
	case im.refusedUsers[name]:
		return fmt.Sprintf("its user %q was refused", name)
	case len(im.users) == 0:
		// The users may have come in an earlier run.
		return ""
	case user == nil:
		return fmt.Sprintf("its user %q is not in the input", name)
	case user.GetMetadata().GetUid() != identity.GetUser().GetUid():
		return fmt.Sprintf("its user %q has another UID", name)
	case !slices.Contains(user.GetIdentities(), identity.GetMetadata().GetName()):
		return fmt.Sprintf("its user %q does not list it", name)
	}
	return ""
}

func (im *importer) reviewGroup(r *record, group *mapperv1.Group) []proto.Message {
	annotations := group.GetMetadata().GetAnnotations()
	for _, key := range slices.Sorted(maps.Keys(annotations)) {
		// Its members would become an administrator's, and stay after the provider had removed them.
		if provider, synced := strings.CutPrefix(key, "oauth.openshift.io/idp."); synced {
			im.skip(r, fmt.Sprintf("OpenShift synced it from the provider %q, which fills it again as its members log in", provider))
			return nil
		}
	}
	if annotations["openshift.io/ldap.uid"] != "" {
		im.note(r, "it was synced from LDAP; its members stay until an administrator or another sync removes them")
	}
	var members []string
	for _, user := range group.GetUsers() {
		if err := names.CheckUser(user); err != nil {
			im.leaveOut(r, fmt.Sprintf("the member %q is left out: a user name %v", user, err))
		} else if im.refusedUsers[user] {
			// A member is only a name, and here that name may be someone else's.
			im.leaveOut(r, fmt.Sprintf("the member %q is left out, since that %s was refused", user, kube.Users.Kind))
		} else {
			members = append(members, user)
		}
	}
	return groupParts(group, members)
}

// groupParts splits a group so that each part fits a request, with room for the largest metadata.
func groupParts(group *mapperv1.Group, members []string) []proto.Message {
	const partBytes, overhead = 128 << 10, 50
	sources := map[string]*mapperv1.Membership{}
	for _, m := range group.GetMemberships() {
		sources[m.GetUser()] = m
	}
	part, size := &mapperv1.Group{Metadata: group.GetMetadata()}, 0
	parts := []proto.Message{part}
	for _, user := range members {
		if size > partBytes {
			part, size = &mapperv1.Group{Metadata: group.GetMetadata()}, 0
			parts = append(parts, part)
		}
		part.Users = append(part.Users, user)
		if sources[user] != nil {
			part.Memberships = append(part.Memberships, sources[user])
		}
		size += overhead + len(user) + proto.Size(sources[user])
	}
	return parts
}
