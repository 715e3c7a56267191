// Package access tests that no token outlives its source, through the real binary: the identity that logged in, its
// link to its user, its account at the provider, and the provider's place in the config.
package access
