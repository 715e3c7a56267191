// Package certificates tests "sekisho certs revoke": what it selects, who refuses it, and what cannot undo it.
package certificates
