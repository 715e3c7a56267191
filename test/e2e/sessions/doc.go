// Package sessions tests the records of browsers' sessions, the ways to end one, and back-channel logout.
package sessions
