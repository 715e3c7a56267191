package openshift

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/fault"
)

const (
	// maxQuoteBytes bounds each piece of a request that a response repeats.
	maxQuoteBytes   = 300
	maxMessageBytes = 4 * maxQuoteBytes
)

// statusError is an error with the fields of a Kubernetes Status.
type statusError struct {
	code    int32
	reason  metav1.StatusReason
	message string
	details metav1.StatusDetails
	// local means that the gateway refused the request by itself, so no service may have authenticated the caller.
	local bool
	cause error
}

func (e *statusError) Error() string { return e.message }

func (e *statusError) Unwrap() error { return e.cause }

// localError is a refusal by the gateway itself.
func localError(code int32, reason metav1.StatusReason, format string, args ...any) error {
	message := fault.Shorten(fmt.Sprintf(format, args...), maxMessageBytes)
	return &statusError{code: code, reason: reason, message: message, local: true}
}

func badRequest(format string, args ...any) error {
	return localError(http.StatusBadRequest, metav1.StatusReasonBadRequest, format, args...)
}

// objectError puts an error about the named object in Kubernetes' terms, and its fields in OpenShift's. It returns
// an error that is not about the object as it is.
func (res resource[M, O]) objectError(name string, err error) error {
	name = fault.Shorten(name, maxQuoteBytes)
	if res.namedByToken {
		name = ""
	}
	failure := fault.From(err)
	status := &statusError{
		message: failure.Message,
		details: metav1.StatusDetails{Name: name, Group: res.Group, Kind: res.Plural},
		cause:   err,
	}
	switch {
	case failure.Reason == fault.NotFound:
		status.code = http.StatusNotFound
		status.reason = metav1.StatusReasonNotFound
	case failure.Reason == fault.AlreadyExists:
		status.code = http.StatusConflict
		status.reason = metav1.StatusReasonAlreadyExists
	case failure.Reason == fault.Conflict:
		status.code = http.StatusConflict
		status.reason = metav1.StatusReasonConflict
	case failure.Reason == fault.ReadOnly:
		status.code = http.StatusForbidden
		status.reason = metav1.StatusReasonForbidden
	case len(failure.Violations) > 0:
		status.code = http.StatusUnprocessableEntity
		status.reason = metav1.StatusReasonInvalid
		status.details.Kind = res.Type.Kind
		status.details.Causes = res.causes(failure.Violations)
		status.message = fmt.Sprintf("%s.%s %q is invalid: %s",
			res.Type.Kind, res.Group, name, joinCauses(status.details.Causes))
	default:
		return err
	}
	return status
}

// localObjectError is objectError for what the gateway itself finds wrong with an object.
func (res resource[M, O]) localObjectError(name string, err error) error {
	err = res.objectError(name, err)
	if status, ok := errors.AsType[*statusError](err); ok {
		status.local = true
	}
	return err
}

func (res resource[M, O]) causes(violations fault.Violations) []metav1.StatusCause {
	causes := make([]metav1.StatusCause, len(violations))
	for i, violation := range violations {
		causes[i] = metav1.StatusCause{
			Type:    metav1.CauseTypeFieldValueInvalid,
			Field:   res.FieldName(violation.GetField()),
			Message: violation.GetDescription(),
		}
	}
	return causes
}

func joinCauses(causes []metav1.StatusCause) string {
	lines := make([]string, len(causes))
	for i, cause := range causes {
		lines[i] = cause.Field + ": " + cause.Message
	}
	return strings.Join(lines, "; ")
}

var listOptionNames = strings.NewReplacer(
	"page_token", "continue",
	"label_selector", "labelSelector",
	"field_selector", "fieldSelector",
)

// listError names a list's bad options as the query does, and not as the RPC does.
func listError(err error) error {
	failure := fault.From(err)
	if failure.Reason != fault.InvalidArgument {
		return err
	}
	return fault.New(fault.InvalidArgument, "%s", listOptionNames.Replace(failure.Message))
}

func (a *API) writeError(w http.ResponseWriter, r *http.Request, err error) {
	status, ok := errors.AsType[*statusError](err)
	if !ok {
		a.errors.KubeStatus(w, r, err)
		return
	}
	respond.KubeStatus(w, metav1.Status{
		Code:    status.code,
		Reason:  status.reason,
		Message: status.message,
		Details: &status.details,
	})
}
