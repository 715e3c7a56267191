//go:build bench

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// recheckConfig takes the directory's address, its CA, and recheckSeconds.
const recheckConfig = `
oauthConfig:
  identityProviders:
  - name: directory
    challenge: true
    provider:
      kind: LDAPPasswordIdentityProvider
      url: "ldap://%s/ou=users,dc=example,dc=test?uid"
      ca: %q
      bindDN: cn=reader,dc=example,dc=test
      bindPassword: reader-pw
      attributes: {id: [dn], preferredUsername: [uid], name: [cn], email: [mail]}
      groups: {from: search, baseDN: "ou=groups,dc=example,dc=test"}
sekisho: {logLevel: info, adminIdentities: [], recheckSeconds: %d}
`

// TestRechecks measures rounds over people who are logged in through OpenLDAP, and what they cost validation.
func TestRechecks(t *testing.T) {
	for _, people := range []int{10_000, 100_000} {
		t.Run(strconv.Itoa(people), func(t *testing.T) { measureRechecks(t, people) })
	}
}

func measureRechecks(t *testing.T, people int) {
	t.Helper()
	name := fmt.Sprintf("%d people", people)
	slapd, address, ca := startOpenLDAP(t, people)
	etcd, _ := startEtcd(t)
	s := startApart(t, name, etcd)
	s.watched["slapd"] = slapd
	s.Reconfigure(t, fmt.Sprintf(recheckConfig, address, ca, 0))
	tokens := make([]issuedToken, people)
	report(name+": login", load{times: people, watched: s.watched}.run(t, s.logIn(t, implicitPath, people, tokens)))

	issuer := s.Issuer(t, pki.Admin)
	status := func() *issuerv1.RecheckStatus {
		status, err := issuer.GetRecheckStatus(t.Context(), &issuerv1.GetRecheckStatusRequest{Name: "directory"})
		require.NoError(t, err)
		return status
	}
	const defaultInterval = 300
	s.Reconfigure(t, fmt.Sprintf(recheckConfig, address, ca, defaultInterval))
	cpuBefore := s.cpuTimes(t)
	s.ensureRound(t, issuer, status)
	for status().GetLastRound() == nil {
		time.Sleep(time.Second)
	}
	round := status().GetLastRound()
	require.EqualValues(t, people, round.GetPresent())
	took := round.GetCloseTime().AsTime().Sub(round.GetStartTime().AsTime())
	fmt.Printf("%-44s %.0f s, %.0f checks/s; for each check %s\n", name+": a round", took.Seconds(),
		float64(people)/took.Seconds(), s.costEach(t, cpuBefore, people))

	// Turning the provider's rechecks off pauses its round, so the two can take turns while the machine's speed drifts.
	workers := connectAll(s.introspect(t, tokens))
	var ratios []float64
	for range 9 {
		rates := map[bool]float64{}
		for _, rechecking := range []bool{false, true} {
			config := fmt.Sprintf(recheckConfig, address, ca, defaultInterval)
			s.Reconfigure(t, strings.Replace(config, "      ca:", fmt.Sprintf("      recheck: %t\n      ca:", rechecking), 1))
			if rechecking {
				s.ensureRound(t, issuer, status)
			}
			result := load{watched: s.watched}.runWith(t, workers)
			report(fmt.Sprintf("%s: introspection, rechecking: %t", name, rechecking), result)
			rates[rechecking] = result.rate
		}
		ratios = append(ratios, rates[true]/rates[false])
	}
	slices.Sort(ratios)
	fmt.Printf("%-44s median %.2f of its rate, from %.2f to %.2f\n", name+": introspection in a round",
		ratios[len(ratios)/2], ratios[0], ratios[len(ratios)-1])
}

// ensureRound returns once the provider is being asked.
func (s *sekisho) ensureRound(t *testing.T, issuer issuerv1.TokenIssuerServiceClient, status func() *issuerv1.RecheckStatus) {
	t.Helper()
	if status().GetCurrentRound() == nil {
		_, err := issuer.RecheckProvider(t.Context(), &issuerv1.RecheckProviderRequest{Name: "directory"})
		require.NoError(t, err)
	}
	checks := func() float64 {
		return s.counter(t, string(pki.Authenticator), `sekisho_rpc_calls_total{method="RecheckIdentity"`)
	}
	before := checks()
	h.Await(t, "the round to be under way", func() bool { return checks() > before })
}

func (s *sekisho) cpuTimes(t *testing.T) map[string]time.Duration {
	t.Helper()
	times := map[string]time.Duration{}
	for name, process := range s.watched {
		times[name] = cpuTime(t, process.PID())
	}
	return times
}

// costEach lists each process's CPU time since before, for one of a number of operations.
func (s *sekisho) costEach(t *testing.T, before map[string]time.Duration, operations int) string {
	t.Helper()
	var parts []string
	for name, now := range s.cpuTimes(t) {
		parts = append(parts, fmt.Sprintf("%s %dµs", name, (now-before[name]).Microseconds()/int64(operations)))
	}
	slices.Sort(parts)
	return strings.Join(parts, ", ")
}

// startOpenLDAP runs a directory of people who are each in one group of a hundred.
func startOpenLDAP(t *testing.T, people int) (slapd *h.Process, address, ca string) {
	t.Helper()
	const groupSize = 100
	dn := func(i int) string { return fmt.Sprintf("uid=user%d,ou=users,dc=example,dc=test", i) }
	var seed strings.Builder
	for i := range people {
		fmt.Fprintf(&seed, "dn: %s\nobjectClass: inetOrgPerson\nuid: user%d\n", dn(i), i)
		fmt.Fprintf(&seed, "cn: User %d\nsn: User\nmail: user%d@example.test\nuserPassword: password\n\n", i, i)
	}
	groups := people / groupSize
	for group := range groups {
		fmt.Fprintf(&seed, "dn: cn=team%d,ou=groups,dc=example,dc=test\nobjectClass: groupOfNames\ncn: team%d\n", group, group)
		for i := range groupSize {
			fmt.Fprintf(&seed, "member: %s\n", dn(i*groups+group))
		}
		seed.WriteString("\n")
	}
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "seed.ldif"), []byte(seed.String()), 0o600))
	port := strconv.Itoa(h.Port(t))
	slapd = h.Command{Path: "sh", Args: []string{filepath.Join(h.Root(), "test", "peers", "slapd.sh"), dir, port}}.Start(t)
	address = "127.0.0.1:" + port
	slapd.AwaitPort(t, address)
	return slapd, address, filepath.Join(dir, "pki", "ca.crt")
}
