package fault

import (
	"fmt"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
)

// An error's details travel in an HTTP/2 header, so they have to be small.
const (
	maxViolationsShown    = 8
	maxViolationTextBytes = 300
)

// Violations collects the problems with a request's fields, so that the caller is told of them all at once.
type Violations []*errdetails.BadRequest_FieldViolation

// Addf records a problem with a field.
func (v *Violations) Addf(field, format string, args ...any) {
	*v = append(*v, &errdetails.BadRequest_FieldViolation{Field: field, Description: fmt.Sprintf(format, args...)})
}

// Check records err as a problem with a field, unless it is nil.
func (v *Violations) Check(field string, err error) {
	if err != nil {
		v.Addf(field, "%v", err)
	}
}

// Err returns an INVALID_ARGUMENT error that lists the violations, or nil if there are none.
func (v *Violations) Err() error {
	all := *v
	if len(all) == 0 {
		return nil
	}
	shown := all[:min(len(all), maxViolationsShown)]
	lines := make([]string, len(shown))
	for i, violation := range shown {
		violation.Field = Shorten(violation.GetField(), maxViolationTextBytes)
		violation.Description = Shorten(violation.GetDescription(), maxViolationTextBytes)
		lines[i] = violation.GetField() + ": " + violation.GetDescription()
	}
	if hidden := len(all) - len(shown); hidden > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", hidden))
	}
	return &Error{Reason: InvalidArgument, Message: strings.Join(lines, "; "), Violations: shown}
}

// Invalid returns an INVALID_ARGUMENT error for one field.
func Invalid(field, format string, args ...any) error {
	var v Violations
	v.Addf(field, format, args...)
	return v.Err()
}
