package panics_test

import (
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/panics"
)

func TestCatchPassesResultsThrough(t *testing.T) {
	require.NoError(t, panics.Catch(func() error { return nil }))
	assert.Same(t, io.EOF, panics.Catch(func() error { return io.EOF }))
}

func TestCatchReportsThePanicAndWhereItHappened(t *testing.T) {
	err := panics.Catch(func() error { panic("out of range") })

	var recovered *panics.Error
	require.ErrorAs(t, err, &recovered)
	assert.Equal(t, "out of range", recovered.Value)
	assert.Contains(t, err.Error(), "panic: out of range")
	assert.Contains(t, err.Error(), "panics_test.go")
}
