package fault_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// overTheWire returns the error as a gRPC client would receive it.
func overTheWire(err *fault.Error) error {
	return status.ErrorProto(err.GRPCStatus().Proto())
}

func TestEveryReasonCrossesTheWire(t *testing.T) {
	for number := range commonv1.ErrorReason_name {
		reason := fault.Reason(number)
		sent := fault.New(reason, "no \xff").With("name", "a\xff").Because(errors.New("private"))
		sent.RetryAfter = time.Minute
		received := overTheWire(sent)
		require.Error(t, received, reason)
		if number == 0 || reason == fault.Internal {
			assert.Equal(t, codes.Internal, status.Code(received))
			continue
		}
		assert.NotEqual(t, codes.Internal, status.Code(received), "%v has no code", reason)
		want := &fault.Error{
			Reason:     reason,
			Message:    "no \uFFFD",
			Metadata:   map[string]string{"name": "a\uFFFD"},
			RetryAfter: time.Minute,
		}
		assert.Equal(t, want, fault.From(received))
		assert.Equal(t, want, fault.From(fmt.Errorf("private: %w", received)))
	}
}

func TestOtherErrorsAreHiddenFromTheCaller(t *testing.T) {
	reasons := map[error]fault.Reason{
		errors.New("private"):                               fault.Internal,
		status.Error(codes.NotFound, "private"):             fault.Internal,
		status.Error(codes.Unavailable, "private"):          fault.Unavailable,
		fmt.Errorf("private: %w", context.DeadlineExceeded): fault.Unavailable,
	}
	for err, want := range reasons {
		assert.True(t, fault.Is(err, want), err)
		assert.NotContains(t, overTheWire(fault.From(err)).Error(), "private")
		require.ErrorIs(t, fault.From(err), err)
	}
	assert.False(t, fault.Is(nil, fault.Internal))
}

func TestViolations(t *testing.T) {
	var v fault.Violations
	v.Check("fine", nil)
	require.NoError(t, v.Err())
	for i := range 10 {
		v.Addf(fmt.Sprint("f", i), "%s", strings.Repeat("é", 1000))
	}
	got := fault.From(overTheWire(fault.From(v.Err())))
	assert.Equal(t, fault.InvalidArgument, got.Reason)
	assert.Len(t, got.Violations, 8)
	assert.Contains(t, got.Message, "and 2 more")
	assert.Less(t, len(got.Message), 3000)
	assert.EqualError(t, fault.Invalid("name", "is %s", "bad"), "name: is bad")
}

func TestShorten(t *testing.T) {
	for text, want := range map[string]string{"abc": "abc", "abcd": "abc…", "éé": "é…", "a\xff": "a\uFFFD"} {
		assert.Equal(t, want, fault.Shorten(text, 3))
	}
}
