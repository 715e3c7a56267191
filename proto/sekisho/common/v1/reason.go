// Package commonv1 holds the messages that Sekisho's services share, and reads the reason out of an error.
package commonv1

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// ErrorDomain is the domain of the ErrorInfo in every error from Sekisho.
const ErrorDomain = "sekisho"

const reasonPrefix = "ERROR_REASON_"

// Code returns the reason as it is written in an ErrorInfo, such as "TOKEN_INVALID".
func (x ErrorReason) Code() string {
	return strings.TrimPrefix(x.String(), reasonPrefix)
}

// ReasonOf says why a call failed. It is UNSPECIFIED for nil. An error without a known reason is UNAVAILABLE if the
// call got no response, and INTERNAL otherwise.
func ReasonOf(err error) ErrorReason {
	if err == nil {
		return ErrorReason_ERROR_REASON_UNSPECIFIED
	}
	reason := ErrorReason(ErrorReason_value[reasonPrefix+InfoOf(err).GetReason()])
	if reason != ErrorReason_ERROR_REASON_UNSPECIFIED {
		return reason
	}
	if gotNoResponse(err) {
		return ErrorReason_ERROR_REASON_UNAVAILABLE
	}
	return ErrorReason_ERROR_REASON_INTERNAL
}

// gotNoResponse reports whether the server was unreachable, or the call timed out or was canceled.
func gotNoResponse(err error) bool {
	switch status.Code(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled:
		return true
	default:
		return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
	}
}

// InfoOf returns the ErrorInfo that Sekisho put in err, or nil.
func InfoOf(err error) *errdetails.ErrorInfo {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.GetDomain() == ErrorDomain {
			return info
		}
	}
	return nil
}
