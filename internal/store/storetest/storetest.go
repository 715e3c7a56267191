// Package storetest gives tests a store on a real etcd.
package storetest

import (
	"context"
	"crypto/rand"
	"log"
	"log/slog"
	"os"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/embedded"
)

var etcd *embedded.Etcd

// Main runs a package's tests around one etcd. Call it from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "sekisho-etcd-")
	if err != nil {
		log.Fatal(err)
	}
	etcd, err = embedded.Start(context.Background(), dir, 0, slog.Default())
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	defer etcd.Close()
	m.Run()
}

// Client returns a client of the package's etcd.
func Client() *clientv3.Client { return etcd.Client }

// Prefix returns a prefix that no other test uses.
func Prefix() string { return "/" + rand.Text() + "/" }

// New returns an empty store.
func New(tb testing.TB) *store.Store {
	tb.Helper()
	return At(tb, Prefix())
}

// Format1Prefix returns the prefix of an empty store in format 1, as release 1 would have made it.
func Format1Prefix(tb testing.TB) string {
	tb.Helper()
	prefix := Prefix()
	_, err := Client().Put(tb.Context(), prefix+"format", "1")
	require.NoError(tb, err)
	return prefix
}

// At opens the store below prefix.
func At(tb testing.TB, prefix string) *store.Store {
	tb.Helper()
	s, err := store.Open(tb.Context(), Client(), prefix)
	require.NoError(tb, err)
	return s
}

// Dump returns every key below prefix, without the prefix, and its value.
func Dump(tb testing.TB, prefix string) map[string]string {
	tb.Helper()
	reply, err := Client().Get(tb.Context(), prefix, clientv3.WithPrefix())
	require.NoError(tb, err)
	all := map[string]string{}
	for _, pair := range reply.Kvs {
		all[string(pair.GetKey()[len(prefix):])] = string(pair.GetValue())
	}
	return all
}

// Race runs n calls at once, and returns the error of each.
func Race(n int, call func(i int) error) []error {
	errs := make([]error, n)
	start := make(chan struct{})
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	calls.Wait()
	return errs
}
