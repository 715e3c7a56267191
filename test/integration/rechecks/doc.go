// Package rechecks tests rounds of rechecks with the real token-issuer, identity-mapper and etcd in one process. Only
// the providers are stand-ins, so that a test can change their answers at an exact point in a round.
package rechecks
