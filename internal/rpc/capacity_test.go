package rpc

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/priority"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// slowIssuer answers a review at once, and CheckLogout only when it is released.
type slowIssuer struct {
	issuerv1.UnimplementedTokenIssuerServiceServer
	arrived  sync.WaitGroup
	released chan struct{}
}

func (s *slowIssuer) CheckLogout(context.Context, *issuerv1.CheckLogoutRequest) (*issuerv1.CheckLogoutResponse, error) {
	s.arrived.Done()
	<-s.released
	return &issuerv1.CheckLogoutResponse{}, nil
}

func (*slowIssuer) ReviewToken(context.Context, *issuerv1.ReviewTokenRequest) (*issuerv1.ReviewTokenResponse, error) {
	return &issuerv1.ReviewTokenResponse{}, nil
}

func TestSlowCallsLeaveRoomForValidation(t *testing.T) {
	server := newRig(t).server
	service := &slowIssuer{released: make(chan struct{})}
	issuerv1.RegisterTokenIssuerServiceServer(server, service)
	client := issuerv1.NewTokenIssuerServiceClient(server.Local(pki.Gateway))
	slowCall := func() error {
		_, err := client.CheckLogout(t.Context(), &issuerv1.CheckLogoutRequest{})
		return err
	}

	var calls sync.WaitGroup
	service.arrived.Add(maxOtherCalls)
	for range maxOtherCalls {
		calls.Go(func() { assert.NoError(t, slowCall()) })
	}
	service.arrived.Wait()
	err := slowCall()
	assert.True(t, fault.Is(err, fault.Unavailable), err)
	require.ErrorContains(t, err, "limit of 2048 calls")
	_, err = client.ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: "any"})
	require.NoError(t, err)

	close(service.released)
	calls.Wait()
	service.arrived.Add(1)
	require.NoError(t, slowCall())
}

func TestACallDoesNotInheritItsCallersPriority(t *testing.T) {
	r := newRig(t)
	_, err := call(priority.With(t.Context(), priority.Essential), r.server.Local(pki.Gateway), "GET")
	require.NoError(t, err)
	assert.Equal(t, priority.Ordinary, priority.Of(r.seen))
}
