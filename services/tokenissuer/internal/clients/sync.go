package clients

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Syncer gives each client that this replica's config defines a record, and deletes the records of those that have
// been removed.
type Syncer struct {
	registry *Registry
	store    *store.Store
	self     Replica
	presence *store.Presence
	log      *slog.Logger

	// mu lets one Sync run at a time, and guards what follows.
	mu sync.Mutex
	// served has the clients that this replica defined when it last synced them.
	served map[string]servedClient
	// syncedWith is how things stood at the last Sync that stored all it had to.
	syncedWith surroundings
}

type servedClient struct {
	tenure *tenure
	record clientRecord
}

// NewSyncer returns the Syncer of one replica.
func NewSyncer(registry *Registry, self Replica, log *slog.Logger) *Syncer {
	return &Syncer{
		registry: registry,
		store:    registry.store,
		self:     self,
		presence: registry.store.NewPresence(self.Name),
		log:      log,
		served:   map[string]servedClient{},
	}
}

// Sync brings the records in line with the settings in force. A full etcd is no error, since a replica must be able
// to start on one: the clients that have a record are served, and Run sees to the rest.
func (s *Syncer) Sync(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.syncedWith = surroundings{}
	if err := s.announce(ctx); err != nil && !store.IsFull(err) {
		return err
	}
	current, err := s.lookAround(ctx)
	if err != nil {
		return err
	}
	settings := s.registry.settings()
	names, err := s.storedNames(ctx)
	if err != nil {
		return err
	}
	names = slices.AppendSeq(names, maps.Keys(settings.defined))
	names = slices.AppendSeq(names, maps.Keys(s.served))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		err := s.syncOne(ctx, name, settings.defined[name])
		if store.IsFull(err) {
			current = surroundings{}
			continue
		}
		if err != nil {
			return err
		}
	}
	s.syncedWith = current
	return nil
}

// storedNames lists the clients that a Sync has stored, at any replica and under any config.
func (s *Syncer) storedNames(ctx context.Context) ([]string, error) {
	var names []string
	err := s.store.Walk(ctx, table.Prefix(), func(entries []store.Entry) error {
		for _, entry := range entries {
			record, err := store.Decode[*recordpb.Client](entry)
			if err != nil {
				return err
			}
			if isFromConfig(record) {
				names = append(names, record.Value.GetClient().GetMetadata().GetName())
			}
		}
		return nil
	})
	return names, err
}

// isFromConfig reports whether the record is of a client that a config defines, or did until lately.
func isFromConfig(record clientRecord) bool {
	return record.Exists() && !isFromAPI(record) && !record.Value.GetEnded()
}

// syncOne syncs the client of one name. defined is nil if the config lacks it.
func (s *Syncer) syncOne(ctx context.Context, name string, defined *definition) error {
	served, wasServed := s.served[name]
	// A client can leave the config and return between two syncs, such as while etcd is down.
	if defined == nil || (wasServed && served.tenure != defined.tenure) {
		if _, err := s.store.Update(ctx, func(tx *store.Txn) error { return s.omit(ctx, tx, name) }); err != nil {
			return err
		}
		delete(s.served, name)
	}
	if defined == nil {
		return nil
	}

	var outcome definedClient
	_, err := s.store.Update(ctx, func(tx *store.Txn) (err error) {
		outcome, err = s.define(ctx, tx, name, defined)
		return err
	})
	usableAnyway := store.IsFull(err) && outcome.wasStored
	if err != nil && !usableAnyway {
		return err
	}
	storedAs := outcome.record.Key.Parts()[0]
	s.served[name] = servedClient{tenure: defined.tenure, record: outcome.record}
	isNew := defined.tenure.storedAs.Swap(&storedAs) == nil
	if isNew && outcome.hidesAPIClient {
		s.log.WarnContext(ctx, "the config defines a client under the name of one from the API, which cannot be used meanwhile", "client", name)
	}
	return err
}

// namesakes is all that is stored under one client's name.
type namesakes struct {
	// plain is at the name itself, and hiding is beside it. Neither need exist.
	plain    clientRecord
	hiding   clientRecord
	replicas store.Record[*recordpb.ClientReplicas]
	tally    tally
}

func (s *Syncer) loadNamesakes(ctx context.Context, tx *store.Txn, name string) (namesakes, error) {
	keys := Keys(name)
	found, err := tx.Get(ctx, keys[0], keys[1], replicasTable.Key(name))
	if err != nil {
		return namesakes{}, err
	}
	var stored namesakes
	if stored.plain, err = store.Decode[*recordpb.Client](found.Entry(keys[0])); err != nil {
		return namesakes{}, err
	}
	if stored.hiding, err = store.Decode[*recordpb.Client](found.Entry(keys[1])); err != nil {
		return namesakes{}, err
	}
	if stored.replicas, err = store.Decode[*recordpb.ClientReplicas](found.Entry(replicasTable.Key(name))); err != nil {
		return namesakes{}, err
	}
	stored.tally = tally{record: &recordpb.ClientReplicas{}, self: s.self, now: s.registry.now()}
	if s.self.Sole {
		return stored, nil
	}
	proto.Merge(stored.tally.record, stored.replicas.Value)
	// Read after the record, so that no replica in it is taken for stopped because it has only just started.
	if stored.tally.running, err = s.store.RunningReplicas(ctx); err != nil {
		return namesakes{}, err
	}
	return stored, nil
}

// putTally stores what the replicas say of a client, if that has changed and there can be another to read it.
func putTally(tx *store.Txn, name string, stored namesakes) {
	if !stored.tally.self.Sole && !proto.Equal(stored.tally.record, stored.replicas.Value) {
		tx.Put(replicasTable.Key(name), stored.tally.record)
	}
}

// omit deals with a client that this replica's config lacks.
func (s *Syncer) omit(ctx context.Context, tx *store.Txn, name string) error {
	stored, err := s.loadNamesakes(ctx, tx, name)
	if err != nil {
		return err
	}
	if removed := stored.tally.omit(); !removed {
		isStored := isFromConfig(stored.plain) || isFromConfig(stored.hiding)
		if isStored {
			putTally(tx, name, stored)
		}
		return nil
	}
	tx.Delete(replicasTable.Key(name))
	for _, record := range []clientRecord{stored.plain, stored.hiding} {
		if !isFromConfig(record) {
			continue
		}
		if record.Value.GetClient().GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_BUILT_IN {
			tx.Delete(record.Key)
			continue
		}
		// Deleting it would lose an administrator's restrictions, and so loosen it when it is turned on again.
		s.renew(record.Value)
		record.Value.Ended = true
		tx.Put(record.Key, record.Value)
	}
	return nil
}

// definedClient is the outcome of define.
type definedClient struct {
	record clientRecord
	// wasStored is true if the record is right even without the transaction.
	wasStored      bool
	hidesAPIClient bool
}

// define finds or makes the record of a client that this replica's config defines.
func (s *Syncer) define(ctx context.Context, tx *store.Txn, name string, defined *definition) (definedClient, error) {
	stored, err := s.loadNamesakes(ctx, tx, name)
	if err != nil {
		return definedClient{}, err
	}
	neverLeft := slices.ContainsFunc(stored.tally.record.GetReplicas(), stored.tally.definedInOwnFile)
	removed := false
	if !defined.isPermanent() {
		removed = stored.tally.define()
		putTally(tx, name, stored)
	}

	record := stored.plain
	record.Key = table.Key(name)
	if isFromAPI(stored.plain) || stored.hiding.Exists() {
		record = stored.hiding
		record.Key = table.Key(name + hidingSuffix)
	}
	outcome := definedClient{hidesAPIClient: isFromAPI(stored.plain)}
	served := s.served[name].record
	switch {
	case !record.Exists() && neverLeft && served.Key == record.Key:
		// A replica of release 1 has deleted it, as it does any client that its own config lacks.
		record.Value = served.Value
	case !record.Exists():
		record.Value = s.newRecord(name, defined)
	case removed || record.Value.GetEnded():
		s.renew(record.Value)
		record.Value.Ended = false
	default:
		outcome.wasStored = true
	}
	if !outcome.wasStored {
		tx.Put(record.Key, record.Value)
	}
	outcome.record = record
	return outcome, nil
}

// newRecord returns the first record of a client that the config defines.
func (s *Syncer) newRecord(name string, defined *definition) *recordpb.Client {
	// It is confidential and has no secret, so that a replica of release 1 cannot use it until its own config says how.
	client := &issuerv1.Client{Source: issuerv1.ClientSource_CLIENT_SOURCE_CONFIG, Confidential: true}
	if defined.builtIn != nil {
		client = defined.defaults()
	}
	client.Metadata = resource.NewMeta(name, nil, s.registry.now())
	return &recordpb.Client{Client: client}
}

// renew gives a client a new UID, which ends its tokens, codes and grants.
func (s *Syncer) renew(record *recordpb.Client) {
	meta := record.GetClient().GetMetadata()
	record.Client.Metadata = resource.NewMeta(meta.GetName(), meta, s.registry.now())
}
