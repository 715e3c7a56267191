package commonv1

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func TestReasonOf(t *testing.T) {
	withInfo := func(domain, reason string) error {
		info := &errdetails.ErrorInfo{Domain: domain, Reason: reason}
		detailed, err := status.New(codes.NotFound, "").WithDetails(info)
		require.NoError(t, err)
		return detailed.Err()
	}
	tests := []struct {
		err  error
		want string
	}{
		{err: nil, want: "UNSPECIFIED"},
		{err: withInfo(ErrorDomain, "TOKEN_INVALID"), want: "TOKEN_INVALID"},
		{err: fmt.Errorf("wrapped: %w", withInfo(ErrorDomain, "CONFLICT")), want: "CONFLICT"},
		{err: withInfo("other", "TOKEN_INVALID"), want: "INTERNAL"},
		{err: withInfo(ErrorDomain, "FROM_A_LATER_VERSION"), want: "INTERNAL"},
		{err: status.Error(codes.DeadlineExceeded, ""), want: "UNAVAILABLE"},
		{err: context.Canceled, want: "UNAVAILABLE"},
	}
	for _, test := range tests {
		assert.Equal(t, test.want, ReasonOf(test.err).Code(), test.err)
	}
}
