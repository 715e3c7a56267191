//go:build bench

package bench

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

// trial is one kind of work for one server.
type trial struct {
	server
	work    string
	connect func() worker
}

// runInterleaved runs the trials one after another, for several rounds, since a machine's speed drifts more in a few
// minutes than some trials differ. It reports each one's median round, and how its rate compares with the first's.
func runInterleaved(t *testing.T, trials ...trial) {
	t.Helper()
	const rounds = 5
	workers := make([][]worker, len(trials))
	results := make([][]result, len(trials))
	for round := range rounds {
		for i, each := range trials {
			if round == 0 {
				workers[i] = connectAll(each.connect)
			}
			saved := each.profile(t, each.work)
			results[i] = append(results[i], load{watched: each.watched}.runWith(t, workers[i]))
			saved()
		}
	}
	for i, each := range trials {
		slices.SortFunc(results[i], func(a, b result) int { return cmp.Compare(a.rate, b.rate) })
		median := results[i][rounds/2]
		// A peak only grows, so the median round's may be too low.
		for _, r := range results[i] {
			for process, peak := range r.peak {
				median.peak[process] = max(median.peak[process], peak)
			}
		}
		report(each.name+": "+each.work, median)
		ratio := median.rate / results[0][rounds/2].rate
		slowest := results[i][0].rate
		fastest := results[i][rounds-1].rate
		fmt.Printf("%44s %.2f x the first; rounds from %.0f/s to %.0f/s\n", "", ratio, slowest, fastest)
	}
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f", d.Seconds()*1000) }

// report prints the rate and latencies, and for each process its CPU for one operation and its peak memory.
func report(name string, r result) {
	var parts []string
	for _, process := range slices.Sorted(maps.Keys(r.cpu)) {
		if r.cpu[process] >= time.Microsecond {
			parts = append(parts, fmt.Sprintf("%s %dµs %dMB", process, r.cpu[process].Microseconds(), r.peak[process]))
		}
	}
	fmt.Printf("%-44s %.0f/s, p50 %s ms, p99 %s ms; %s\n", name, r.rate, milliseconds(r.p50), milliseconds(r.p99),
		strings.Join(parts, ", "))
}
