// Package heap keeps the garbage collector from running all the time on a small heap.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// defaultGCPercent is Go's default for GOGC, which is never lowered.
	defaultGCPercent = 100
	// minHeapBytes is the smallest heap that Go's collector bases its target on.
	minHeapBytes = 4 << 20
)

// SetGCHeadroom lets at least this many bytes of garbage gather between collections. By default Go collects when the
// heap has doubled, which for a busy server with 5 MB live is hundreds of times a second. It does nothing if $GOGC
// is set.
func SetGCHeadroom(headroomBytes uint64) {
	if os.Getenv("GOGC") == "" {
		adjustGCPercent(headroomBytes)
	}
}

// adjustGCPercent sets the GC percentage that gives this much headroom. The percentage is relative to the live heap,
// so the function arranges to run again after the next collection.
func adjustGCPercent(headroomBytes uint64) {
	percent := 100 * headroomBytes / max(liveHeapBytes(), minHeapBytes)
	debug.SetGCPercent(max(int(percent), defaultGCPercent)) //nolint:gosec // The percentage is a few hundred.

	// Nothing refers to the sentinel, so the next collection frees it and runs the cleanup. It holds a pointer
	// because Go packs tiny pointer-free objects together, and frees none of them until all are dead.
	sentinel := new(*byte)
	runtime.AddCleanup(sentinel, adjustGCPercent, headroomBytes)
}

func liveHeapBytes() uint64 {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}
