package clients

import (
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// A config that lacks a client may be one from which it was removed, or one that is older than the client. Nothing in
// a config says which, since a rollback is an older config too. So the replicas note what each of them defines, and:
//
//  1. While any running replica defines the client, it stays.
//  2. When none does, and a config file that defined it has been changed not to, it is removed.
//  3. When none does, and those that did have only stopped, they may be restarting beside a replica that is behind.
//     The client is then an orphan. It goes on if one of those config files returns with it within orphanGrace. It is
//     removed after that, or as soon as another config file defines its name.

const (
	replicasTable store.Table = "client-replicas"

	orphanGrace = 10 * time.Minute
	// maxStoppedReplicas bounds a record in which every pod that ever ran would otherwise stay.
	maxStoppedReplicas = 16
)

// Replica says which replica of token-issuer this is.
type Replica struct {
	// Name is one that no other running replica has. If it stays the same through a restart, a replica that crashed
	// does not mistake its earlier self for another.
	Name string
	// ConfigFile stands for the host and the path of the config.
	ConfigFile string
	// Sole is true if no other replica can share the store, so that its config alone decides.
	Sole bool
}

// tally is what the replicas say of one client, as one of them sees it. Its methods change the record.
type tally struct {
	record  *recordpb.ClientReplicas
	self    Replica
	running []string
	now     time.Time
}

// omit notes that this replica's config lacks the client, and reports whether the client is now removed.
func (t tally) omit() (removed bool) {
	edited := slices.ContainsFunc(t.record.GetReplicas(), t.definedInOwnFile)
	t.note(false)
	switch {
	case slices.ContainsFunc(t.record.GetReplicas(), t.runsWith):
		t.record.OrphanTime = nil
		return false
	case edited || t.self.Sole:
		return true
	case t.record.GetOrphanTime() == nil:
		t.record.OrphanTime = timestamppb.New(t.now)
		return false
	default:
		return t.now.Sub(t.record.GetOrphanTime().AsTime()) >= orphanGrace
	}
}

// define notes that this replica's config has the client. It reports whether the stored client of that name had been
// removed, so that this is a new one.
func (t tally) define() (removed bool) {
	replicas := t.record.GetReplicas()
	wasOmitted := t.record.GetOrphanTime() != nil || slices.ContainsFunc(replicas, t.runsWithout)
	goesOn := slices.ContainsFunc(replicas, t.runsWith) || slices.ContainsFunc(replicas, t.definedInOwnFile)
	t.note(true)
	t.record.OrphanTime = nil
	return wasOmitted && !goesOn
}

// note records what this replica says, and forgets the stopped replicas that no longer matter.
func (t tally) note(defines bool) {
	var running, stopped []*recordpb.ClientReplica
	for _, replica := range t.record.GetReplicas() {
		switch {
		case replica.GetName() == t.self.Name:
		case t.runs(replica):
			running = append(running, replica)
		case replica.GetDefines() && replica.GetConfigFile() != t.self.ConfigFile:
			stopped = append(stopped, replica)
		}
	}
	running = append(running, &recordpb.ClientReplica{Name: t.self.Name, ConfigFile: t.self.ConfigFile, Defines: defines})
	// In one order whoever writes them, so that a replica with nothing new to say changes nothing.
	slices.SortFunc(running, func(a, b *recordpb.ClientReplica) int { return strings.Compare(a.GetName(), b.GetName()) })
	stopped = stopped[max(0, len(stopped)-maxStoppedReplicas):]
	t.record.Replicas = slices.Concat(stopped, running)
}

func (t tally) runs(replica *recordpb.ClientReplica) bool {
	return replica.GetName() == t.self.Name || slices.Contains(t.running, replica.GetName())
}

func (t tally) runsWith(replica *recordpb.ClientReplica) bool {
	return t.runs(replica) && replica.GetDefines()
}

func (t tally) runsWithout(replica *recordpb.ClientReplica) bool {
	return t.runs(replica) && !replica.GetDefines()
}

func (t tally) definedInOwnFile(replica *recordpb.ClientReplica) bool {
	return replica.GetDefines() && replica.GetConfigFile() == t.self.ConfigFile
}
