// Package fault defines the error that every RPC returns. It has a stable reason for programs to match on, a message
// that is safe to show the caller, and a cause that goes only to the log.
package fault

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// Error is a failure that the caller may be told about.
type Error struct {
	Reason  Reason
	Message string
	// Metadata, Violations and RetryAfter are sent as the ErrorInfo, BadRequest and RetryInfo details.
	Metadata   map[string]string
	Violations Violations
	RetryAfter time.Duration
	// Cause is never sent to the caller.
	Cause error
	// Quiet has the server log the call only at debug level. It is for a failure that comes in floods, of which the
	// service logs a sample itself.
	Quiet bool
}

// New makes an error. Quote users' text with %q.
func New(reason Reason, format string, args ...any) *Error {
	return &Error{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Because adds the cause, for the log.
func (e *Error) Because(cause error) *Error {
	e.Cause = cause
	return e
}

// With adds a pair to the ErrorInfo's metadata.
func (e *Error) With(key, value string) *Error {
	if e.Metadata == nil {
		e.Metadata = map[string]string{}
	}
	e.Metadata[key] = value
	return e
}

func (e *Error) Error() string {
	if e.Cause == nil {
		return e.Message
	}
	return e.Message + ": " + e.Cause.Error()
}

func (e *Error) Unwrap() error { return e.Cause }

// GRPCStatus returns the error as the caller sees it, without the cause. gRPC calls it on a handler's error.
func (e *Error) GRPCStatus() *status.Status {
	code, ok := grpcCodes[e.Reason]
	if !ok {
		code = codes.Internal
	}
	withoutDetails := status.New(code, validUTF8(e.Message))
	withDetails, err := withoutDetails.WithDetails(e.details()...)
	if err != nil {
		return withoutDetails
	}
	return withDetails
}

func (e *Error) details() []protoadapt.MessageV1 {
	// A detail that is not valid UTF-8 cannot be encoded, and the reason would be lost with it.
	metadata := make(map[string]string, len(e.Metadata))
	for key, value := range e.Metadata {
		metadata[key] = validUTF8(value)
	}
	details := []protoadapt.MessageV1{
		&errdetails.ErrorInfo{Domain: commonv1.ErrorDomain, Reason: e.Reason.Code(), Metadata: metadata},
	}
	if len(e.Violations) > 0 {
		details = append(details, &errdetails.BadRequest{FieldViolations: e.Violations})
	}
	if e.RetryAfter > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(e.RetryAfter)})
	}
	return details
}

// From returns any non-nil error as an Error, whether it was made in this process or came back from an RPC.
// Any other error was not written for a caller to read. It becomes the cause of an Error with a generic message.
func From(err error) *Error {
	if local, ok := errors.AsType[*Error](err); ok {
		return local
	}
	if info := commonv1.InfoOf(err); info != nil {
		return fromStatus(err, info)
	}
	if commonv1.ReasonOf(err) == Unavailable {
		return New(Unavailable, "a service did not answer; try again").Because(err)
	}
	return New(Internal, "internal error").Because(err)
}

// fromStatus reverses GRPCStatus. info is the ErrorInfo that Sekisho put in err.
func fromStatus(err error, info *errdetails.ErrorInfo) *Error {
	// status.Convert takes its message from the outermost wrapper, whose text is meant for the log. So the error is
	// unwrapped down to the status itself.
	innermost := err
	for commonv1.InfoOf(errors.Unwrap(innermost)) != nil {
		innermost = errors.Unwrap(innermost)
	}
	received := status.Convert(innermost)
	e := &Error{
		Reason:   commonv1.ReasonOf(err),
		Message:  received.Message(),
		Metadata: info.GetMetadata(),
	}
	for _, detail := range received.Details() {
		switch detail := detail.(type) {
		case *errdetails.BadRequest:
			e.Violations = detail.GetFieldViolations()
		case *errdetails.RetryInfo:
			e.RetryAfter = detail.GetRetryDelay().AsDuration()
		}
	}
	return e
}

// Is reports whether err has this reason.
func Is(err error, reason Reason) bool {
	return err != nil && From(err).Reason == reason
}

// Shorten truncates text to about limit bytes of valid UTF-8, so that it is safe to put in a message.
func Shorten(text string, limit int) string {
	if len(text) > limit {
		// The cut may fall inside a character, whose remaining bytes are dropped.
		return strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return validUTF8(text)
}

func validUTF8(text string) string {
	return strings.ToValidUTF8(text, "\uFFFD")
}
