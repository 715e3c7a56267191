package recheck

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/request"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const (
	// A round aims to take half the interval, within these numbers of checks in a second.
	minRate = 50
	maxRate = 500
	// maxInFlight is how many of a round's checks may be waiting for the provider. That many start together, so
	// that they share round trips to etcd. Evenly spaced checks would cost validation far more.
	maxInFlight = 16

	// minToHold is the fewest identities of which more than half being missing is taken for a mistake.
	minToHold = 20
	// sampleSize is how many identities that were present are asked about again before any other is ended.
	sampleSize = 10
)

// round is one pass over a provider's identities, by the replica that has the provider's lock.
type round struct {
	*Rounds
	provider  string
	previous  *issuerv1.RecheckRound
	confirmed bool
	// expected is about how many identities there are to ask about.
	expected int32
	pace     *rate.Limiter

	// mu guards the rest while checks are in flight.
	mu      sync.Mutex
	current *issuerv1.RecheckRound
	sample  []string
	// lastError is one of the reasons that a check went unanswered, for the log.
	lastError error
}

// runIfDue begins or resumes a round, and runs it to its close.
func (r *Rounds) runIfDue(ctx context.Context, provider string) error {
	// Another replica may have run it since this one looked.
	stored, err := r.load(ctx, r.Store, provider)
	if err != nil || !isDue(stored.Value, r.interval(), r.Now()) {
		return err
	}
	record, err := r.update(ctx, provider, func(record *recordpb.Rechecks) {
		if status := record.GetStatus(); status.GetCurrentRound() == nil {
			status.CurrentRound = &issuerv1.RecheckRound{Number: nextRound(status), StartTime: timestamppb.New(r.Now())}
			status.RequestedRound = 0
		}
	})
	if err != nil {
		return err
	}
	current := record.GetStatus().GetCurrentRound()
	round := &round{
		Rounds:    r,
		provider:  provider,
		previous:  record.GetStatus().GetLastRound(),
		confirmed: record.GetConfirmedRound() == current.GetNumber(),
		pace:      rate.NewLimiter(minRate, maxInFlight),
		current:   current,
		sample:    record.GetSample(),
	}
	return round.run(ctx, record.GetLastUser())
}

func (r *round) run(ctx context.Context, afterUser string) error {
	// The round's calls and audit events share one ID, as those of a request do.
	ctx = request.With(ctx, request.Info{ID: request.NewID()})
	expected, err := r.expectedIdentities(ctx)
	if err != nil {
		return err
	}
	r.expected = expected
	if err := r.eachPage(ctx, afterUser, r.checkPage); err != nil {
		return err
	}
	if r.tooManyMissing() {
		r.current.Held = true
		return r.close(ctx)
	}
	changed, err := r.hasSourceChanged(ctx)
	if err != nil {
		return err
	}
	if changed {
		// The counts mix answers from before and after the change, so they cannot show how many are missing now.
		r.current = &issuerv1.RecheckRound{Number: r.current.GetNumber(), StartTime: timestamppb.New(r.Now())}
		r.sample = nil
		return r.saveProgress(ctx, "")
	}
	if r.current.GetMissing() > 0 {
		if err := r.eachPage(ctx, "", r.endMissing); err != nil {
			return err
		}
	}
	return r.close(ctx)
}

// page is the identities of some consecutive users.
type page struct {
	identities []*mapperv1.IdentityToRecheck
	lastUser   string
}

// marked returns the identities that were marked as missing when the page was read.
func (p page) marked() []*mapperv1.IdentityToRecheck {
	return slices.DeleteFunc(slices.Clone(p.identities), func(identity *mapperv1.IdentityToRecheck) bool { return !identity.GetMissing() })
}

// eachPage goes through the provider's identities whose users have a token or a session.
func (r *round) eachPage(ctx context.Context, afterUser string, visit func(context.Context, page) error) error {
	for {
		users, err := r.Store.ScanFirstParts(ctx, afterUser, r.LoggedIn...)
		if err != nil || len(users) == 0 {
			return err
		}
		reply, err := r.Mapper.GetIdentitiesToRecheck(ctx, &mapperv1.GetIdentitiesToRecheckRequest{Provider: r.provider, Users: users})
		if err != nil {
			return err
		}
		afterUser = users[len(users)-1]
		if err := visit(ctx, page{identities: reply.GetIdentities(), lastUser: afterUser}); err != nil {
			return err
		}
	}
}

func (r *round) checkPage(ctx context.Context, page page) error {
	if len(page.identities) == 0 {
		return nil
	}
	r.pace.SetLimit(r.rate())
	marked := namesOf(page.marked())
	err := r.paced(ctx, namesOf(page.identities), func(identity string) error {
		found, err := r.checker.check(ctx, identity)
		r.count(identity, found, err)
		if found == unanswered && slices.Contains(marked, identity) {
			// Its mark stands, and the close may act on that, so it must weigh in the decision to hold.
			r.count(identity, missing, nil)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.saveProgress(ctx, page.lastUser)
}

// expectedIdentities takes the number from the previous round. If that asked about nobody, it counts them.
func (r *round) expectedIdentities(ctx context.Context) (int32, error) {
	count := asked(r.previous)
	if count > 0 {
		return count, nil
	}
	err := r.eachPage(ctx, "", func(_ context.Context, page page) error {
		for range page.identities {
			count++
		}
		return nil
	})
	return count, err
}

// rate rises once the round has gone past the number of identities that it expected.
func (r *round) rate() rate.Limit {
	if r.interval() == 0 {
		return minRate
	}
	identities := max(r.expected, asked(r.current))
	wanted := rate.Limit(2 * float64(identities) / r.interval().Seconds())
	return min(max(wanted, minRate), maxRate)
}

// paced calls work for each identity, at the round's rate. It stops if the provider is no longer to be rechecked, so
// that taking a provider out of the config ends nothing.
func (r *round) paced(ctx context.Context, identities []string, work func(identity string) error) error {
	var group errgroup.Group
	group.SetLimit(maxInFlight)
	var stopped error
	for burst := range slices.Chunk(identities, maxInFlight) {
		stopped = cmp.Or(r.pace.WaitN(ctx, len(burst)), r.checkConfigured(r.provider))
		if stopped != nil {
			break
		}
		for _, identity := range burst {
			group.Go(func() error {
				return panics.Catch(func() error { return work(identity) })
			})
		}
	}
	return cmp.Or(group.Wait(), stopped, ctx.Err())
}

func (r *round) count(identity string, found finding, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch found {
	case present:
		r.current.Present++
		if len(r.sample) < sampleSize {
			r.sample = append(r.sample, identity)
		}
	case missing:
		r.current.Missing++
	case unanswered:
		r.current.Unanswered++
		r.lastError = err
	case withoutToken:
		r.current.WithoutToken++
	case skipped:
	}
}

// mayHold reports whether the round is one in which a great loss is taken for a mistake. A provider that is held stays
// so while its people's tokens expire, and their number falls below the threshold.
func (r *round) mayHold() bool {
	return !r.confirmed && (asked(r.current) >= minToHold || r.previous.GetHeld())
}

// tooManyMissing compares the missing with the present. Those that got no answer might be either.
func (r *round) tooManyMissing() bool {
	return r.mayHold() && r.current.GetMissing() > r.current.GetPresent()
}

// hasSourceChanged reports whether those who were present early in the round have gone too. A base DN that goes wrong
// late in a round would otherwise end everyone after that point, since they are fewer than half.
func (r *round) hasSourceChanged(ctx context.Context) (bool, error) {
	if !r.mayHold() || r.current.GetMissing() == 0 {
		return false, nil
	}
	var stillPresent atomic.Int32
	err := r.paced(ctx, r.sample, func(identity string) error {
		// An error counts as an absence, so it too keeps the round from ending anyone.
		if found, _ := r.checker.ask(ctx, identity); found == present || found == skipped {
			stillPresent.Add(1)
		}
		return nil
	})
	return 2*int(stillPresent.Load()) < len(r.sample), err
}

// endMissing asks again about each identity that is marked as missing, and ends those that still are.
func (r *round) endMissing(ctx context.Context, page page) error {
	return r.paced(ctx, namesOf(page.marked()), func(identity string) error {
		found, err := r.checker.ask(ctx, identity)
		if found == unanswered {
			r.count(identity, found, err)
		}
		if found != missing {
			return nil
		}
		reply, err := r.Mapper.EndMissingIdentity(ctx, &mapperv1.EndMissingIdentityRequest{Identity: identity})
		if reply.GetEnded() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.current.Ended++
		}
		return err
	})
}

func (r *round) saveProgress(ctx context.Context, lastUser string) error {
	_, err := r.update(ctx, r.provider, func(record *recordpb.Rechecks) {
		record.Status.CurrentRound = proto.CloneOf(r.current)
		record.LastUser = lastUser
		record.Sample = r.sample
	})
	return err
}

func (r *round) close(ctx context.Context) error {
	r.current.CloseTime = timestamppb.New(r.Now())
	_, err := r.update(ctx, r.provider, func(record *recordpb.Rechecks) {
		record.Status.LastRound = proto.CloneOf(r.current)
		record.Status.CurrentRound = nil
		record.LastUser = ""
		record.Sample = nil
		if r.current.GetUnanswered() == 0 {
			record.AnsweredTime = r.current.GetStartTime()
		}
	})
	if err != nil {
		return err
	}
	r.report(ctx)
	return nil
}

// report logs what an operator must act on.
func (r *round) report(ctx context.Context) {
	log := r.Log.With("provider", r.provider)
	if r.current.GetUnanswered() > 0 {
		log.WarnContext(ctx, "some rechecks got no clear answer, so those who have left may still have access",
			"unanswered", r.current.GetUnanswered(), "error", r.lastError)
	}
	if !r.current.GetHeld() {
		return
	}
	counts := fmt.Sprintf("%d of %d identities seem to be gone", r.current.GetMissing(), asked(r.current))
	remedy := fmt.Sprintf(`mend the provider's config, or run "sekisho provider recheck %s --confirm"`, r.provider)
	log.ErrorContext(ctx, counts+", so none is ended; "+remedy)
	if !r.previous.GetHeld() {
		audit.Write(ctx, audit.Record{Event: audit.RecheckHeld, Provider: r.provider, Detail: counts})
	}
}

func namesOf(identities []*mapperv1.IdentityToRecheck) []string {
	names := make([]string, len(identities))
	for i, identity := range identities {
		names[i] = identity.GetName()
	}
	return names
}
