// Package recheck keeps asking providers about those who are logged in, so that access ends when its source does.
//
// It is off the path of validation. It only passes answers from the authenticator to identity-mapper, whose records
// every validation reads.
//
//	check.go      asks about one identity
//	upstream.go   the tokens that some providers must be asked with       upstream-tokens/
//	round.go      asks about all of a provider's identities, and decides whom to end
//	rounds.go     when a round is due, and which replica runs it           locks/
//	record.go     what is stored of a provider's rounds                    rechecks/
//
// A wrong base DN makes everyone look as if they had left. So one answer never ends an identity. It marks the identity
// as missing, which only keeps it from administering. The identity is ended when the round closes, if it is still
// missing when asked again, has not logged in meanwhile, and is not one of too many.
package recheck
