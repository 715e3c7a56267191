package rechecks

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestWhenALossIsTakenForAMistake(t *testing.T) {
	t.Parallel()
	tests := map[string]struct {
		people, gone int
		held         bool
	}{
		"all of 19":            {people: 19, gone: 19},
		"half of 20":           {people: 20, gone: 10},
		"more than half of 20": {people: 20, gone: 11, held: true},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, test.people)
			f.answerWith(goneBelow(test.gone))
			f.startReplica()
			require.Equal(t, test.held, f.round().GetHeld())
			for i := range test.people {
				review := f.review(person(i))
				assert.Equal(t, i >= test.gone || test.held, review != nil, "the token of %s is valid", person(i))
				assert.Equal(t, i >= test.gone, review.GetAdministrator(), "%s administers", person(i))
			}
		})
	}
}

func TestAHoldLastsUntilItIsMendedOrConfirmed(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 20)
	f.startReplica()
	f.answerWith(goneBelow(20))
	require.True(t, f.round().GetHeld())
	f.answerWith(goneBelow(1))
	mended := f.round()
	require.False(t, mended.GetHeld())
	require.EqualValues(t, 1, mended.GetEnded())
	require.True(t, f.review(person(1)).GetAdministrator())

	require.NoError(t, f.logIn(person(0)))
	f.answerWith(goneBelow(20))
	require.True(t, f.round().GetHeld())
	f.answerWith(func(context.Context, string, int) error { return errDown })
	require.True(t, f.round().GetHeld(), "after an outage")
	_, err := f.mapper.DisableUser(asAdministrator(t), &mapperv1.DisableUserRequest{Name: "019"})
	require.NoError(t, err)
	f.answerWith(goneBelow(20))
	require.True(t, f.round().GetHeld(), "with fewer than 20 left")

	require.EqualValues(t, 19, f.await("p", f.request("p", true)).GetEnded())
	require.Nil(t, f.review(person(5)))

	for i := range 19 {
		require.NoError(t, f.logIn(person(i)))
	}
	require.NoError(t, f.logIn(person(20)))
	f.answerWith(goneBelow(21))
	require.True(t, f.round().GetHeld(), "a confirmation is for one round")
}

func TestAFewAnswersAtTheEndOfAnOutageLiftNoHold(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 20)
	f.startReplica()
	mistake := goneBelow(18)
	f.answerWith(mistake)
	require.True(t, f.round().GetHeld())

	// The provider is back for the last three, of whom two are present.
	f.answerWith(func(ctx context.Context, identity string, times int) error {
		if times == 1 && identity < person(17) {
			return errDown
		}
		return mistake(ctx, identity, times)
	})
	round := f.round()
	assert.True(t, round.GetHeld())
	assert.Zero(t, round.GetEnded())
}

func TestABaseDNThatGoesWrongLateInARoundEndsNobody(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 30)
	var answers atomic.Int32
	f.answerWith(func(context.Context, string, int) error {
		if answers.Add(1) > 24 {
			return errGone
		}
		return nil
	})
	f.startReplica()
	round := f.round()
	assert.True(t, round.GetHeld())
	assert.EqualValues(t, 30, round.GetMissing())
	assert.NotNil(t, f.review(person(29)))
}

func TestOnlyWhoeverIsStillGoneAtTheCloseIsEnded(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 4)
	f.answerWith(func(_ context.Context, identity string, times int) error {
		switch {
		case times == 1:
		case identity == person(0):
			return nil
		case identity == person(1):
			return errDown
		case identity == person(2):
			assert.NoError(t, f.logIn(identity))
		}
		return errGone
	})
	f.startReplica()
	round := f.round()
	assert.True(t, f.review(person(0)).GetAdministrator(), "found when asked again")
	assert.NotNil(t, f.review(person(1)), "no answer when asked again")
	assert.True(t, f.review(person(2)).GetAdministrator(), "logged in meanwhile")
	assert.Nil(t, f.review(person(3)))
	assert.EqualValues(t, 1, round.GetEnded())
	assert.EqualValues(t, 1, round.GetUnanswered())

	f.answerWith(goneBelow(0))
	f.round()
	assert.Nil(t, f.review(person(3)), "an ending is for good")
	assert.Zero(t, f.timesAsked(person(3)))
}

func TestReplicasShareRoundsAndAHungProviderDelaysNoOther(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 10)
	require.NoError(t, f.logIn("q:hangs"))
	f.answerWith(func(ctx context.Context, identity string, _ int) error {
		if identity == "q:hangs" {
			<-ctx.Done()
			return errDown
		}
		return nil
	})
	for range 3 {
		f.startReplica()
	}
	f.request("q", false)
	h.Await(t, "the provider to hang", func() bool { return f.timesAsked("q:hangs") > 0 })
	const rounds = 3
	for range rounds {
		f.round()
	}
	for i := range 10 {
		assert.Equal(t, rounds, f.timesAsked(person(i)))
	}
}

func TestAnotherReplicaGoesOnWithARound(t *testing.T) {
	t.Parallel()
	// The last few are on a second page.
	const people = 260
	f := newFixture(t, people)
	last := person(people - 1)
	f.answerWith(func(ctx context.Context, identity string, times int) error {
		if identity != last {
			return nil
		}
		if times == 1 {
			<-ctx.Done()
			return errDown
		}
		return errGone
	})
	stop := f.startReplica()
	number := f.request("p", false)
	h.Await(t, "the last check", func() bool { return f.timesAsked(last) > 0 })
	stop()

	f.startReplica()
	round := f.await("p", number)
	assert.EqualValues(t, people-1, round.GetPresent())
	assert.Zero(t, round.GetUnanswered())
	assert.Equal(t, 1, f.timesAsked(person(100)))
	assert.Nil(t, f.review(last))
}

func TestMarksFromBeforeARoundRestartedStillWeighInIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 30)
	var answers atomic.Int32
	// The base DN goes wrong after 16 answers. In the second pass the directory is down, but for the last few checks.
	const firstPass, sample = 30, 10
	f.answerWith(func(context.Context, string, int) error {
		switch n := answers.Add(1); {
		case n <= 16:
			return nil
		case n <= firstPass+sample:
			return errGone
		case n <= firstPass+sample+26:
			return errDown
		case n <= firstPass+sample+29:
			return nil
		default:
			return errGone
		}
	})
	f.startReplica()
	round := f.round()
	assert.True(t, round.GetHeld())
	assert.Zero(t, round.GetEnded())
}
