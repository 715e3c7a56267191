package main

import (
	"testing"

	"golang.org/x/tools/go/analysis/analysistest"
)

// The "want" comments in the example are the expected reports. Any other report fails the test too.
func TestAnalyzer(t *testing.T) {
	analysistest.Run(t, analysistest.TestData(), analyzer, "example")
}
