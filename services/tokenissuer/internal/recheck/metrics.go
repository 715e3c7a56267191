package recheck

import (
	"time"

	"github.com/sekisho/sekisho/internal/telemetry"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// gauges shows the providers' records as metrics. Every replica shows all of them, whichever ran the rounds.
type gauges struct {
	shown map[string]*recordpb.Rechecks
}

func (g *gauges) set(records map[string]*recordpb.Rechecks, interval time.Duration, now time.Time) {
	for provider := range g.shown {
		if records[provider] == nil {
			telemetry.ForgetRechecks(provider)
		}
	}
	g.shown = records

	telemetry.RecheckInterval.WithLabelValues().Set(interval.Seconds())
	for provider, record := range records {
		telemetry.RecheckOldestAge.WithLabelValues(provider).Set(now.Sub(record.GetAnsweredTime().AsTime()).Seconds())
		last := record.GetStatus().GetLastRound()
		telemetry.Set(telemetry.RecheckHeld.WithLabelValues(provider), last.GetHeld())
		counts := map[finding]int32{
			present:      last.GetPresent(),
			missing:      last.GetMissing(),
			unanswered:   last.GetUnanswered(),
			withoutToken: last.GetWithoutToken(),
		}
		for found, count := range counts {
			telemetry.RecheckIdentities.WithLabelValues(provider, string(found)).Set(float64(count))
		}
	}
}
