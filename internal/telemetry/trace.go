package telemetry

import (
	"context"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/sekisho/sekisho/internal/request"
)

// ParentHeader carries a trace from one process to the next (W3C Trace Context).
const ParentHeader = "traceparent"

// tracer is nil while tracing is off, so that spans cost nothing then. It needs no lock, because it is set before the
// first request is served.
var tracer trace.Tracer

// StartTracing samples traces at the given ratio, and exports them by OTLP over gRPC. It must be called before any
// request is served. stop flushes the spans that have not been sent.
func StartTracing(
	ctx context.Context, service, endpoint string, sampleRatio float64, log *slog.Logger,
) (stop func(), err error) {
	exporter, err := otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(endpoint))
	if err != nil {
		return nil, err
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("could not send traces", "error", err) }))
	provider := sdktrace.NewTracerProvider(
		sdktrace.WithBatcher(exporter),
		sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.TraceIDRatioBased(sampleRatio))),
		sdktrace.WithResource(resource.NewSchemaless(attribute.String("service.name", service))),
	)
	tracer = provider.Tracer("sekisho")
	return func() {
		flushCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = provider.Shutdown(flushCtx) // The error handler has already logged any failure.
	}, nil
}

// Span is one request's or one call's part of a trace. The zero value records nothing.
type Span struct {
	span trace.Span
}

// StartSpan starts a span in the trace that parent names, which is a value of ParentHeader. If parent is empty, it
// continues the trace in ctx. If there is neither, it starts a new trace only if root is set, because a call that
// serves a whole batch belongs to no single request.
func StartSpan(ctx context.Context, parent string, root bool) (context.Context, Span) {
	if tracer == nil {
		return ctx, Span{}
	}
	if parent != "" {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{ParentHeader: parent})
	}
	if !root && !trace.SpanContextFromContext(ctx).IsValid() {
		return ctx, Span{}
	}
	ctx, span := tracer.Start(ctx, "", // End gives the span its name.
		trace.WithSpanKind(trace.SpanKindServer),
		trace.WithAttributes(attribute.String("request_id", request.From(ctx).ID)),
	)
	return ctx, Span{span: span}
}

// End names the span and ends it. Set failed only for a failure of the server's own, and not for a refusal.
func (s Span) End(name, outcome string, failed bool) {
	if s.span == nil {
		return
	}
	s.span.SetName(name)
	s.span.SetAttributes(attribute.String("outcome", outcome))
	if failed {
		s.span.SetStatus(codes.Error, outcome)
	}
	s.span.End()
}

// Parent returns the value of ParentHeader for an outgoing call made with ctx, or "" if there is no trace.
func Parent(ctx context.Context) string {
	if tracer == nil {
		return ""
	}
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, carrier)
	return carrier[ParentHeader]
}
