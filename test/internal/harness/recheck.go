package harness

import "testing"

// Recheck is "sekisho provider recheck", with the admin certificate.
func (s *Server) Recheck(tb testing.TB, provider string) Command {
	tb.Helper()
	return CLI(tb, "provider", "recheck", provider, "--data-dir", string(s.Dir), "--server", s.URL)
}

// AwaitRecheck runs rounds until one gets every answer, which an htpasswd file that has just changed does not give.
func (s *Server) AwaitRecheck(tb testing.TB, provider string) {
	tb.Helper()
	Await(tb, "a round of rechecks with every answer", func() bool { return s.Recheck(tb, provider).Run(tb).Code == 0 })
}
