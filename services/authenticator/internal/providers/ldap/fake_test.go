package ldap

import (
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	annDN = "uid=Ann,ou=users,dc=test"
	byDN  = "attributes: {id: [dn], preferredUsername: [uid]}"
	// Not result codes: the fake says nothing, or hangs up.
	silence, hangUp = -1, -2
)

type values = map[string][]string

type fakeSearch struct {
	base, filter string
	attributes   []string
}

type fakeReply struct {
	entries          []*goldap.Entry
	references, code int
}

// fake is a server for the answers that a real one will not give on demand. By default it finds Ann, and takes
// "right" or no password at all for anyone.
type fake struct {
	url         string
	connections atomic.Int32
	open        atomic.Int32
	onSearch    func(fakeSearch) fakeReply
	onBind      func(dn string) int

	mu   sync.Mutex
	seen []string
}

func found(dn string, attributes values) fakeReply {
	return fakeReply{entries: []*goldap.Entry{goldap.NewEntry(dn, attributes)}}
}

func ann() fakeReply { return found(annDN, values{"uid": {"Ann"}}) }

func always(t *testing.T, reply fakeReply) *fake {
	t.Helper()
	return start(t, &fake{onSearch: func(fakeSearch) fakeReply { return reply }})
}

func start(t *testing.T, f *fake) *fake {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	f.url = "ldap://" + listener.Addr().String()
	go func() {
		for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
			f.connections.Add(1)
			f.open.Add(1)
			go f.serve(socket)
		}
	}()
	return f
}

func (f *fake) serve(socket net.Conn) {
	defer f.open.Add(-1)
	defer socket.Close()
	for packet, err := ber.ReadPacket(socket); err == nil; packet, err = ber.ReadPacket(socket) {
		send := func(op *ber.Packet) { _, _ = socket.Write(sequence(packet.Children[0], op).Bytes()) }
		op := packet.Children[1]
		code, tag := goldap.LDAPResultProtocolError, op.Tag+1
		switch op.Tag {
		case goldap.ApplicationBindRequest:
			code = f.bind(op.Children[1].Data.String(), op.Children[2].Data.String())
		case goldap.ApplicationSearchRequest:
			code, tag = f.search(op, send), goldap.ApplicationSearchResultDone
		}
		if code == hangUp {
			return
		} else if code != silence {
			send(application(tag, ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagEnumerated, code, ""), octets(""), octets("")))
		}
	}
}

func (f *fake) bind(dn, password string) int {
	f.note("bind " + dn)
	switch {
	case f.onBind != nil:
		return f.onBind(dn)
	case password == "right" || password == "":
		return goldap.LDAPResultSuccess
	}
	return goldap.LDAPResultInvalidCredentials
}

func (f *fake) search(op *ber.Packet, send func(*ber.Packet)) int {
	request := fakeSearch{base: op.Children[0].Data.String()}
	request.filter, _ = goldap.DecompileFilter(op.Children[6])
	for _, attribute := range op.Children[7].Children {
		request.attributes = append(request.attributes, attribute.Data.String())
	}
	f.note("search " + request.filter)
	reply := ann()
	if f.onSearch != nil {
		reply = f.onSearch(request)
	}
	for _, entry := range reply.entries {
		attributes := sequence()
		for _, attribute := range entry.Attributes {
			set := ber.Encode(ber.ClassUniversal, ber.TypeConstructed, ber.TagSet, nil, "")
			for _, value := range attribute.Values {
				set.AppendChild(octets(value))
			}
			attributes.AppendChild(sequence(octets(attribute.Name), set))
		}
		send(application(goldap.ApplicationSearchResultEntry, octets(entry.DN), attributes))
	}
	for range reply.references {
		send(application(goldap.ApplicationSearchResultReference, octets(f.url+"/dc=elsewhere")))
	}
	return reply.code
}

func (f *fake) note(request string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seen = append(f.seen, request)
}

func (f *fake) requests() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.seen)
}

func octets(text string) *ber.Packet {
	return ber.NewString(ber.ClassUniversal, ber.TypePrimitive, ber.TagOctetString, text, "")
}

func sequence(children ...*ber.Packet) *ber.Packet { return holding(ber.NewSequence(""), children) }

func application(tag ber.Tag, children ...*ber.Packet) *ber.Packet {
	return holding(ber.Encode(ber.ClassApplication, ber.TypeConstructed, tag, nil, ""), children)
}

func holding(parent *ber.Packet, children []*ber.Packet) *ber.Packet {
	for _, child := range children {
		parent.AppendChild(child)
	}
	return parent
}

func load(t *testing.T, keys ...string) (*config.Config, error) {
	t.Helper()
	text := fmt.Sprintf("oauthConfig: {identityProviders: [{name: ldap, login: true, provider: {kind: LDAP, %s}}]}", strings.Join(keys, ", "))
	return config.Parse(filepath.Join(t.TempDir(), "config.yaml"), []byte(text), config.ProviderKinds{
		"LDAP": func() config.ProviderSettings { return new(Settings) },
	})
}

func openWith(t *testing.T, keys ...string) (provider.Provider, error) {
	t.Helper()
	cfg, err := load(t, keys...)
	require.NoError(t, err)
	return cfg.OAuth.IdentityProviders[0].Provider.Settings.(*Settings).Open(provider.Env{Log: slog.New(slog.DiscardHandler)})
}

func (f *fake) provider(t *testing.T, keys ...string) *directory {
	t.Helper()
	p, err := openWith(t, append(keys, fmt.Sprintf("insecure: true, url: %q", f.url+"/ou=users,dc=test"))...)
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p.Password.(*directory)
}

func logIn(t *testing.T, d *directory) (provider.Identity, error) {
	t.Helper()
	return d.CheckPassword(t.Context(), "ann", []byte("right"))
}

func mustLogIn(t *testing.T, d *directory) provider.Identity {
	t.Helper()
	identity, err := logIn(t, d)
	require.NoError(t, err)
	return identity
}

// requireFailure wants an error that will not be shown as a wrong password.
func requireFailure(t *testing.T, err error, cause string) {
	t.Helper()
	require.ErrorContains(t, err, cause)
	require.NotErrorIs(t, err, provider.ErrRejected)
}
