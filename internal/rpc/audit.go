package rpc

import (
	"context"
	"path"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// auditRefusal audits err if it is a refusal of the caller. It leaves out the request, since someone may have put
// a secret where a name belongs.
func auditRefusal(ctx context.Context, method string, caller Caller, err error) {
	if !fault.Is(err, fault.CallerNotAllowed) && !fault.Is(err, fault.CallerUnknown) && !fault.Is(err, fault.CertificateRevoked) {
		return
	}
	audit.Refusal(ctx, audit.Record{Event: audit.CallerRefused, Actor: caller.Name(), Action: path.Base(method)}, err)
}

// completedCall is a call that succeeded.
type completedCall struct {
	method  string
	request proto.Message
	reply   proto.Message
}

// auditor returns the events for a call that succeeded. The access table names one for every RPC, so that a new
// RPC cannot be forgotten.
type auditor func(completedCall) []audit.Record

// auditSuccess writes the events that the call's rule asks for. A dry run has none.
func auditSuccess(ctx context.Context, call completedCall) {
	if req, ok := call.request.(interface{ GetValidateOnly() bool }); ok && req.GetValidateOnly() {
		return
	}
	for _, record := range access[call.method].audit(call) {
		record.Actor = CallerOf(ctx).Name()
		record.Action = path.Base(call.method)
		audit.Write(ctx, record)
	}
}

// notAudited is for an RPC that only reads.
func notAudited(completedCall) []audit.Record { return nil }

// auditedByService is for an RPC whose service knows more than the messages show, and writes any events itself.
func auditedByService(completedCall) []audit.Record { return nil }

func auditChange(call completedCall) []audit.Record {
	return []audit.Record{{Event: audit.ResourceChanged, Target: call.target()}}
}

func auditTokenDeleted(call completedCall) []audit.Record {
	return []audit.Record{{Event: audit.TokenRevoked, Token: call.target()}}
}

func auditUserTokensRevoked(call completedCall) []audit.Record {
	return []audit.Record{{Event: audit.TokenRevoked, User: call.target()}}
}

// target names what the call acted on: the name in the request, or else that of the resource in the reply.
func (c completedCall) target() string {
	if req, ok := c.request.(interface{ GetName() string }); ok {
		return req.GetName()
	}
	if reply, ok := c.reply.(interface{ GetMetadata() *commonv1.ObjectMeta }); ok {
		return reply.GetMetadata().GetName()
	}
	return ""
}

func auditClientImport(call completedCall) []audit.Record {
	req, _ := call.request.(*issuerv1.ImportClientsRequest)
	reply, _ := call.reply.(*issuerv1.ImportClientsResponse)
	return importEvents(reply.GetResults(), func(i int) string {
		return req.GetClients()[i].GetMetadata().GetName()
	})
}

func auditDirectoryImport(call completedCall) []audit.Record {
	req, _ := call.request.(*mapperv1.ImportDirectoryRequest)
	reply, _ := call.reply.(*mapperv1.ImportDirectoryResponse)
	return importEvents(reply.GetResults(), func(i int) string {
		switch record := req.GetRecords()[i]; {
		case record.GetUser() != nil:
			return "users/" + record.GetUser().GetMetadata().GetName()
		case record.GetIdentity() != nil:
			return "identities/" + record.GetIdentity().GetMetadata().GetName()
		default:
			return "groups/" + record.GetGroup().GetMetadata().GetName()
		}
	})
}

// importEvents returns an event for each record that was stored. An import has one result for each of its records,
// in the same order.
func importEvents(results []*commonv1.ImportResult, target func(i int) string) []audit.Record {
	var records []audit.Record
	for i, result := range results {
		if result.GetOutcome() == commonv1.ImportOutcome_IMPORT_OUTCOME_STORED {
			records = append(records, audit.Record{Event: audit.ResourceChanged, Target: target(i)})
		}
	}
	return records
}
