// Package setup writes the files that an operator prepares before a server runs. It is the code behind
// "sekisho init" and "sekisho certs".
//
// Init creates a data directory with a starting config and a first administrator. Issue makes a certificate for
// some other program, in a folder of its own, and Renew and Revoke act on either kind. None of them needs a running
// server.
//
// The layout of a data directory belongs to package datadir, and the making of keys and certificates to package pki.
package setup
