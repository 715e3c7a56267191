package clients

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const kind resource.Kind = "client"

// Registry reads and writes clients.
type Registry struct {
	store    *store.Store
	settings func() *Settings
	now      func() time.Time
}

// NewRegistry returns the clients of a store. settings returns those in force, which a reload replaces.
func NewRegistry(records *store.Store, settings func() *Settings, now func() time.Time) *Registry {
	return &Registry{store: records, settings: settings, now: now}
}

// Load reads a client, which need not exist. Callers share it and must not change it.
func (r *Registry) Load(ctx context.Context, from store.Reader, name string) (Client, error) {
	found, err := from.Get(ctx, Key(name))
	if err != nil {
		return Client{}, err
	}
	return r.From(found, name)
}

// LoadExisting is Load with NOT_FOUND for a client that does not exist.
func (r *Registry) LoadExisting(ctx context.Context, from store.Reader, name string) (Client, error) {
	client, err := r.Load(ctx, from, name)
	if err != nil {
		return Client{}, err
	}
	if !client.Exists() {
		return Client{}, kind.NotFound(name)
	}
	return client, nil
}

// From is Load for a caller who has already read Key(name).
func (r *Registry) From(found store.Result, name string) (Client, error) {
	entry := found.Entry(Key(name))
	if !entry.Exists() {
		return Client{}, nil
	}
	// Every validation comes this way, so the decoded client is cached under the record's bytes.
	decoded := r.settings().decoded
	if client, hit := decoded.Get(string(entry.Value)); hit {
		return client, nil
	}
	stored, err := r.decode(entry)
	if err != nil {
		return Client{}, err
	}
	decoded.Add(string(entry.Value), stored.Client)
	return stored.Client, nil
}

// storedClient is a private copy of a client, which its holder may change, with the revision that it was read at.
type storedClient struct {
	Client
	revision store.Revision
}

func (r *Registry) loadCopy(ctx context.Context, from store.Reader, name string) (storedClient, error) {
	entry, err := store.Get(ctx, from, Key(name))
	if err != nil {
		return storedClient{}, err
	}
	return r.decode(entry)
}

func (r *Registry) decode(entry store.Entry) (storedClient, error) {
	record, err := store.Decode[*recordpb.Client](entry)
	if err != nil {
		return storedClient{}, err
	}
	if !record.Exists() {
		return storedClient{}, nil
	}
	client := Client{
		Client:             r.withBuiltInRedirectURIs(record.Value.GetClient()),
		secrets:            record.Value.GetSecrets(),
		epoch:              record.Value.GetEpoch(),
		defaultGrantMethod: r.settings().defaultGrantMethod,
	}
	return storedClient{Client: client, revision: record.Revision}, nil
}

// withBuiltInRedirectURIs adds a built-in client's own redirect URIs to it. They are not stored, so that they follow
// masterPublicURL.
func (r *Registry) withBuiltInRedirectURIs(client *issuerv1.Client) *issuerv1.Client {
	if builtIn := r.settings().builtIn[client.GetMetadata().GetName()]; builtIn != nil {
		client.RedirectUris = slices.Concat(builtIn.GetRedirectUris(), client.GetRedirectUris())
	}
	return client
}

// put stores given in place of previous, which need not exist, and returns the client as a reader will see it.
func (r *Registry) put(tx *store.Txn, given *issuerv1.Client, previous Client, secrets []*recordpb.SecretDigest) *issuerv1.Client {
	record := r.newRecord(given, previous, secrets)
	tx.Put(Key(given.GetMetadata().GetName()), record)
	return r.withBuiltInRedirectURIs(record.GetClient())
}

// newRecord returns what to store for given in place of previous, which need not exist.
func (r *Registry) newRecord(given *issuerv1.Client, previous Client, secrets []*recordpb.SecretDigest) *recordpb.Client {
	name := given.GetMetadata().GetName()
	client := proto.CloneOf(given)
	client.Secrets = nil
	if builtIn := r.settings().builtIn[name]; builtIn != nil {
		client.Confidential = builtIn.GetConfidential()
		client.RedirectUris = slices.DeleteFunc(client.GetRedirectUris(), func(uri string) bool {
			return slices.Contains(builtIn.GetRedirectUris(), uri)
		})
	}
	if len(secrets) > 0 {
		client.Confidential = true
	}
	if previous.Exists() {
		client.Metadata = resource.UpdatedMeta(previous.GetMetadata(), given.GetMetadata())
	} else {
		client.Metadata = resource.NewMeta(name, given.GetMetadata(), r.now())
	}
	removeAppliedSecrets(client.GetMetadata().GetAnnotations())
	return &recordpb.Client{Client: client, Secrets: secrets, Epoch: previous.epoch}
}

// removeAppliedSecrets takes the secrets out of the copy of its input that "oc apply" keeps in an annotation.
func removeAppliedSecrets(annotations map[string]string) {
	const lastApplied = "kubectl.kubernetes.io/last-applied-configuration"
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(annotations[lastApplied]), &object); err != nil {
		// There is no telling where a secret might be in it.
		delete(annotations, lastApplied)
		return
	}
	delete(object, "secret")
	delete(object, "additionalSecrets")
	text, _ := json.Marshal(object) // It was JSON a moment ago.
	annotations[lastApplied] = string(text)
}
