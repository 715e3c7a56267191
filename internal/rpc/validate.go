package rpc

import (
	"errors"

	"buf.build/go/protovalidate"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
)

// MaxMessageBytes is the limit on a request.
const MaxMessageBytes = 1 << 20

// checkSize refuses a request before it is sent. gRPC's own refusal has no reason, and would read as INTERNAL.
func checkSize(req any) error {
	if proto.Size(asMessage(req)) > MaxMessageBytes {
		return fault.New(fault.InvalidArgument, "the request is over the limit of 1 MiB")
	}
	return nil
}

// Validate applies the rules in a message's .proto.
func Validate(message proto.Message) error {
	err := protovalidate.Validate(message)
	invalid, ok := errors.AsType[*protovalidate.ValidationError](err)
	if !ok {
		return err
	}
	var v fault.Violations
	for _, violation := range invalid.Violations {
		v.Addf(protovalidate.FieldPathString(violation.Proto.GetField()), "%s", violation.Proto.GetMessage())
	}
	return v.Err()
}

// asMessage gives a type to a request or reply, which gRPC hands over as any.
func asMessage(value any) proto.Message {
	message, _ := value.(proto.Message)
	return message
}
