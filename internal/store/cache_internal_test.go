package store

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

var cachedInTest = CachedTable("cached-in-test")

func TestAReadInFlightDuringAWriteConfirmsNothing(t *testing.T) {
	keys := []Key{cachedInTest.Key("key")}
	// The clock in a synctest bubble is simulated, so each step has a later time than the one before.
	synctest.Test(t, func(t *testing.T) {
		tick := func() time.Time {
			time.Sleep(time.Second)
			return time.Now()
		}
		var c cache
		readReturns := func(sentAt time.Time) {
			c.fill("old", sentAt, keys, map[Key][]Entry{keys[0]: nil})
		}
		viewMadeAt := tick()
		answersView := func() bool {
			_, ok := c.getIfConfirmedAfter(viewMadeAt, keys)
			return ok
		}
		readReturns(tick())
		readReturns(tick())
		require.True(t, answersView())

		sentBeforeWrite := tick()
		tick()
		c.invalidate()
		readReturns(sentBeforeWrite)
		require.False(t, answersView())

		readReturns(tick())
		require.True(t, answersView())
	})
}
