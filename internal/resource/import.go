package resource

import (
	"context"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/rpc"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

const (
	// importConcurrency is how many records are imported at once, so that the store can batch their transactions.
	importConcurrency = 64
	// maxImportMessageBytes limits the explanation that is returned for one record.
	maxImportMessageBytes = 1000
)

// Import validates each record and calls importOne for it, which reports whether it stored anything. It returns one
// result for each record, in order.
//
// A problem with a record goes into that record's result. Any other error, such as an unreachable etcd, fails the call.
func Import[T proto.Message](
	ctx context.Context, records []T, importOne func(context.Context, T) (stored bool, err error),
) ([]*commonv1.ImportResult, error) {
	results := make([]*commonv1.ImportResult, len(records))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(importConcurrency)
	for i, record := range records {
		group.Go(func() error {
			return panics.Catch(func() (err error) {
				results[i], err = importRecord(ctx, record, importOne)
				return err
			})
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return results, nil
}

func importRecord[T proto.Message](
	ctx context.Context, record T, importOne func(context.Context, T) (stored bool, err error),
) (*commonv1.ImportResult, error) {
	if err := rpc.Validate(record); err != nil {
		return resultForError(err)
	}
	stored, err := importOne(ctx, record)
	if err != nil {
		return resultForError(err)
	}
	if stored {
		return &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_STORED}, nil
	}
	return &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_PRESENT}, nil
}

// resultForError turns an error that is about the record into its result. It returns any other error unchanged.
func resultForError(err error) (*commonv1.ImportResult, error) {
	failure := fault.From(err)
	message := fault.Shorten(failure.Message, maxImportMessageBytes)
	switch failure.Reason {
	case fault.ReadOnly:
		return &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_SKIPPED, Message: message}, nil
	case fault.InvalidArgument, fault.AlreadyExists:
		return &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_REFUSED, Message: message}, nil
	default:
		return nil, err
	}
}
