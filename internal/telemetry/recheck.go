package telemetry

import "github.com/prometheus/client_golang/prometheus"

// The metrics of rechecks. Only token-issuer has any series of them.
var (
	// RecheckInterval is sekisho.recheckSeconds, for alerts to compare the age with.
	RecheckInterval = gauge("recheck_interval_seconds", "How often providers are asked about those who are logged in.")
	// RecheckOldestAge counts from the start of a provider's latest round that got every answer.
	RecheckOldestAge = gauge("recheck_oldest_age_seconds",
		"How long ago the provider may last have answered about someone who is logged in.", "provider")
	// RecheckHeld is 1 while a provider's missing identities wait for an administrator.
	RecheckHeld = gauge("recheck_held", "Whether so many identities are missing that none is ended.", "provider")
	// RecheckIdentities has the counts of a provider's latest round.
	RecheckIdentities = gauge("recheck_identities", "What the provider's latest round found.", "provider", "finding")
)

// ForgetRechecks removes the series of a provider that is no longer rechecked.
func ForgetRechecks(provider string) {
	for _, series := range []*prometheus.GaugeVec{RecheckOldestAge, RecheckHeld, RecheckIdentities} {
		series.DeletePartialMatch(prometheus.Labels{"provider": provider})
	}
}
