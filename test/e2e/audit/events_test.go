package audit

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/metadata"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// namesInFile returns what a pattern's group matches in a file of the repository.
func namesInFile(t *testing.T, file, pattern string) (names []string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(h.Root(), file))
	require.NoError(t, err)
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
		names = append(names, string(match[1]))
	}
	return names
}

func TestEveryAuditEventAcrossProcesses(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Config: h.WithProxyProvider + "sekisho: {trustedProxies: [127.0.0.1]}"})
	ann, app, seen := s.AddUser(t, "ann"), h.NewApp(t, s, nil), map[string]bool{}
	// Each of want is an event and some of its fields. The request must have those lines and no others.
	expectID := func(id string, want ...string) {
		t.Helper()
		lines := slices.DeleteFunc(s.AuditLines(t), func(line h.AuditLine) bool { return line["request_id"] != id })
		for _, text := range want {
			fields := strings.Fields("event=" + text)
			i := slices.IndexFunc(lines, func(line h.AuditLine) bool {
				return !slices.ContainsFunc(fields, func(field string) bool {
					key, value, _ := strings.Cut(field, "=")
					return fmt.Sprint(line[key]) != value
				})
			})
			if assert.GreaterOrEqual(t, i, 0, "no %q in %v", text, lines) {
				lines, seen[strings.Fields(text)[0]] = slices.Delete(lines, i, i+1), true
			}
		}
		assert.Empty(t, lines)
	}
	expect := func(resp h.Response, want ...string) h.Response {
		t.Helper()
		expectID(resp.Header.Get("X-Request-Id"), want...)
		return resp
	}
	const loggedIn, mapped = "login.succeeded provider=htpasswd identity=htpasswd:ann", "identity.mapped identity=htpasswd:ann user=ann"

	login := s.Do(t, h.ForwardedFor("192.0.2.7", h.Challenge(ann, h.Password(ann))))
	token, from := login.Fragment(t).Get("access_token"), " source=192.0.2.7"
	expect(login, loggedIn+from, mapped+from, "token.issued user=ann grant_type=implicit scopes=[user:full] token="+flows.TokenName(token)+from)
	expect(s.Do(t, h.Request{Path: h.SelfPath, Token: token}))
	expect(s.Do(t, h.Challenge(ann, "wrong")), "login.refused typed=ann reason=CREDENTIALS_REJECTED")
	expect(s.Do(t, h.Challenge(h.Password(ann), ann)), "login.refused typed=<nil> reason=CREDENTIALS_REJECTED")
	expect(s.Do(t, h.Request{Path: "/v1/users", Token: token}), "caller.refused actor=ann action=ListUsers")
	expect(s.Do(t, flows.DeleteToken(token, token)), "token.revoked actor=ann token="+flows.TokenName(token))
	expect(s.Do(t, h.Request{Path: "/v1/users", Token: token}))
	expect(s.Do(t, h.Request{Path: "/v1/users"}), "caller.refused actor=system:anonymous")

	proxied := h.Challenge("", "")
	proxied.Header["X-User"], proxied.Header["X-Groups"] = ann, "system:masters"
	expect(s.Do(t, proxied), "login.groups_dropped detail=system:masters", "login.succeeded provider=proxy", "identity.refused identity=proxy:ann holder=htpasswd:ann")
	expect(app.Authorize(t, ann, "scope", "nonsense"), loggedIn, mapped, "authorization.refused user=ann reason=SCOPE_INVALID")
	expect(app.Authorize(t, ann, "response_type", "magic"), loggedIn, mapped, "authorization.refused client="+app.Name)

	v := s.NewVisitor(t)
	consent := v.Follow(t, expect(v.LogIn(t, "/oauth/authorize?client_id=asking&response_type=code", ann), loggedIn, mapped))
	expect(v.Submit(t, consent, "approve", "1"), "grant.approved user=ann client=asking scopes=[user:full]")
	expect(h.RequestPersonalToken(t, s.NewVisitor(t), ann), "token.issued user=ann grant_type=personal")

	code := expect(app.AuthorizeCode(t, ann), loggedIn, mapped, "code.issued user=ann client="+app.Name)
	first := h.IssuedTokens(t, expect(app.Redeem(t, code), "token.issued grant_type=authorization_code"))
	next := h.IssuedTokens(t, expect(app.Refresh(t, first.Refresh), "token.issued grant_type=refresh_token"))
	expect(s.Do(t, app.Request("/oauth/revoke", "token", next.Access)), "token.revoked user=ann token="+flows.TokenName(next.Access))
	expect(app.Redeem(t, code), "token.revoked token="+flows.TokenName(first.Access), "token.revoked user=ann", "token.refused reason=GRANT_INVALID")
	expect(s.Do(t, app.Request("/oauth/token", "grant_type", "client_credentials")), "token.issued grant_type=client_credentials user=<nil>")
	expect((&h.App{Server: s, Name: app.Name, Secret: "wrong"}).Refresh(t, "x"), "client.refused reason=CLIENT_REJECTED client="+app.Name)

	device := app.AuthorizeDevice(t)
	expect(app.Poll(t, device))
	expect(app.AnswerDevice(t, ann, "BBBB-BBBB", "approve"), "device.refused user=ann reason=GRANT_INVALID")
	expect(app.AnswerDevice(t, ann, app.AuthorizeDevice(t).UserCode, "deny"), "device.refused user=ann client="+app.Name)
	expect(app.AnswerDevice(t, ann, device.UserCode, "approve"), "device.approved user=ann client="+app.Name)
	expect(app.Poll(t, device), "token.issued user=ann grant_type=device_code")

	ctx, mapper, issuer := metadata.AppendToOutgoingContext(t.Context(), "x-request-id", "chores"), s.Mapper(t), s.Issuer(t, pki.Admin)
	must := func(_ any, err error) { require.NoError(t, err) }
	named := func(name string) *commonv1.ObjectMeta { return &commonv1.ObjectMeta{Name: name} }
	must(mapper.CreateUser(ctx, &mapperv1.CreateUserRequest{User: &mapperv1.User{Metadata: named("dry")}, ValidateOnly: true}))
	must(mapper.CreateGroup(ctx, &mapperv1.CreateGroupRequest{Group: &mapperv1.Group{Metadata: named("staff")}}))
	must(mapper.RevokeUserTokens(ctx, &mapperv1.RevokeUserTokensRequest{Name: ann}))
	must(mapper.DisableUser(ctx, &mapperv1.DisableUserRequest{Name: ann}))
	must(mapper.ImportDirectory(ctx, &mapperv1.ImportDirectoryRequest{Records: []*mapperv1.DirectoryRecord{
		{Record: &mapperv1.DirectoryRecord_User{User: &mapperv1.User{Metadata: named(ann)}}},
		{Record: &mapperv1.DirectoryRecord_User{User: &mapperv1.User{Metadata: named("bob")}}},
		{Record: &mapperv1.DirectoryRecord_Group{Group: &mapperv1.Group{Metadata: named("guests")}}},
	}}))
	must(issuer.ImportClients(ctx, &issuerv1.ImportClientsRequest{Clients: []*issuerv1.Client{{Metadata: named("app")}, {Metadata: named("wiki")}}}))
	must(issuer.RotateClientSecret(ctx, &issuerv1.RotateClientSecretRequest{Name: app.Name}))
	const changed = "resource.changed actor=system:admin action="
	expectID("chores", changed+"CreateGroup target=staff", "token.revoked actor=system:admin user=ann", changed+"DisableUser target=ann",
		changed+"ImportDirectory target=users/bob", changed+"ImportDirectory target=groups/guests", changed+"ImportClients target=wiki",
		changed+"RotateClientSecret target="+app.Name)

	events := namesInFile(t, "internal/audit/audit.go", `Event = "(.+)"`)
	assert.ElementsMatch(t, events, slices.Collect(maps.Keys(seen)))
	assert.ElementsMatch(t, events, namesInFile(t, "docs/reference/audit.md", "(?m)^\\| `(\\w+\\.\\w+)` "))
}

func TestStdoutIsOnlyTheAuditTrailAtAnyLogLevel(t *testing.T) {
	t.Parallel()
	s, stdout := h.Prepare(t, h.Setup{Config: "sekisho: {logLevel: error}"}), filepath.Join(t.TempDir(), "stdout")
	serve := s.Serve(t, "--listen", s.Address())
	s.Processes[pki.Gateway] = h.Command{Path: "sh", Args: []string{"-c", `exec "$@" >"$0"`, stdout, serve.Path}}.With(serve.Args...).Start(t)
	s.AwaitReady(t)
	require.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge("admin", "wrong")).Status)
	text, err := os.ReadFile(stdout)
	require.NoError(t, err)
	var line h.AuditLine
	require.NoError(t, json.Unmarshal(text, &line), "%s", text)
	assert.Equal(t, "login.refused", line["event"])
	assert.Regexp(t, `^\d{4}-.*Z$`, line["time"])
}
