package resourceserver

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fullstorydev/grpcurl"
	"github.com/jhump/protoreflect/grpcreflect"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
)

func (f fixture) grpcurl(t *testing.T) {
	t.Helper()
	const issuer = "sekisho.tokenissuer.v1.TokenIssuerService"
	files := datadir.BundleIn(f.folder)
	settings, err := grpcurl.ClientTLSConfig(false, files.CA, files.Cert(), files.Key())
	require.NoError(t, err)
	conn, err := grpcurl.BlockingDial(t.Context(), "tcp", f.GRPC[pki.TokenIssuer], credentials.NewTLS(settings))
	require.NoError(t, err)
	defer conn.Close()
	reflection := grpcreflect.NewClientAuto(t.Context(), conn)
	defer reflection.Reset()
	source := grpcurl.DescriptorSourceFromServer(t.Context(), reflection)

	services, err := grpcurl.ListServices(source)
	require.NoError(t, err)
	assert.Contains(t, services, issuer)
	for _, service := range services {
		// This fails if the server cannot supply a file that the service imports.
		_, err := grpcurl.ListMethods(source, service)
		require.NoError(t, err, service)
	}

	call := func(method, request string) (codes.Code, string) {
		var out strings.Builder
		in := strings.NewReader(request)
		parser, formatter, err := grpcurl.RequestParserAndFormatter(grpcurl.FormatJSON, source, in,
			grpcurl.FormatOptions{})
		require.NoError(t, err)
		handler := &grpcurl.DefaultEventHandler{Out: &out, Formatter: formatter}
		require.NoError(t, grpcurl.InvokeRPC(t.Context(), source, conn, method, nil, handler, parser.Next))
		grpcurl.PrintStatus(&out, handler.Status, formatter)
		return handler.Status.Code(), out.String()
	}
	code, out := call(issuer+"/ReviewToken", fmt.Sprintf(`{"token": %q}`, f.full))
	assert.Equal(t, codes.OK, code)
	assert.Contains(t, out, f.uid)
	code, out = call(issuer+"/ReviewToken", fmt.Sprintf(`{"token": %q}`, f.revoked))
	assert.Equal(t, codes.Unauthenticated, code)
	assert.Contains(t, out, "TOKEN_INVALID")
	code, _ = call(issuer+"/ListClients", "{}")
	assert.Equal(t, codes.PermissionDenied, code)
}
