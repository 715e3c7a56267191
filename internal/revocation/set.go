package revocation

import (
	"crypto/x509"
	"sync"
)

// Set is every entry that a process has read. It never shrinks, so nothing that happens to the file takes a revocation
// back. A nil Set revokes nothing. It is safe for concurrent use.
type Set struct {
	mu   sync.RWMutex
	list List
}

// Add puts a list's entries in force, and reports whether any was new.
func (s *Set) Add(list List) (grew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.list.Len()
	s.list = s.list.Union(list)
	return s.list.Len() > before
}

// Len is the number of entries.
func (s *Set) Len() int { return s.current().Len() }

// Check returns an error that names the certificate, if it is revoked.
func (s *Set) Check(certificate *x509.Certificate) error { return s.current().Check(certificate) }

func (s *Set) current() List {
	if s == nil {
		return List{}
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.list
}
