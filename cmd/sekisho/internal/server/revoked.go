package server

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/revocation"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// ownBundle is this process's certificate among the parts. A process that runs every part serves gRPC as token-issuer,
// which is the one that other services call.
func (s *server) ownBundle() datadir.Bundle { return s.dir.Role(cmp.Or(s.Only, pki.TokenIssuer)) }

// loadRevocations puts the revocation list in force.
func (s *server) loadRevocations(from pki.Reader) error {
	list, err := revocation.Load(from, s.ownBundle().CA)
	if err == nil && s.revoked.Add(list) {
		s.identity.CloseRevoked()
		s.etcdIdentity.CloseRevoked()
		telemetry.Revocations.Set(float64(s.revoked.Len()))
		s.log.Info("loaded the revocation list", "entries", s.revoked.Len())
	}
	if err == nil && list.Len() < s.revoked.Len() {
		err = fmt.Errorf("%s beside %s has lost entries, which a restart would forget", revocation.FileName, s.ownBundle().CA)
	}
	return err
}

// watchRevocations reloads the revocation list, and this process's certificate, which a revocation may have replaced.
// It is apart from the config's reload, which a mistake in any other file would hold up.
func (s *server) watchRevocations(ctx context.Context) {
	polls := time.NewTicker(pollInterval)
	defer polls.Stop()
	// files is nil when they are to be read whether or not they have changed.
	var files *config.Files
	var lastLogged string
	for {
		select {
		case <-ctx.Done():
			return
		case <-polls.C:
		}
		if files != nil && !files.Changed() {
			continue
		}
		files = &config.Files{}
		// The config's reload reads the same certificate, and reports what is wrong with it.
		apply, certificateErr := s.identity.Prepare(files, s.ownBundle())
		if certificateErr == nil {
			apply()
		}
		err := s.loadRevocations(files)
		if err == nil {
			lastLogged = ""
		} else if err.Error() != lastLogged {
			lastLogged = err.Error()
			s.log.Error("the revocation list was not reloaded; what was revoked stays revoked", "error", err)
		}
		telemetry.Set(telemetry.RevocationsStale, err != nil)
		if certificateErr != nil || err != nil {
			// The cause may pass with no change to a file, as when the process is out of descriptors.
			files = nil
		}
	}
}
