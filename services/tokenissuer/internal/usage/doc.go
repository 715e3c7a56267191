// Package usage holds each principal, a user or a client that acts for itself, to sekisho.maxBytesPerUser.
//
// # Counting a table
//
// Declare an [Index] for it, and give that to [NewMeter]. Store each new record with [Meter.Put], and delete it with
// [Index.Delete]. [Index.SweepTask] and [Index.Through] help to sweep it.
//
// # The count is soft
//
// etcd holds no total, since all of a principal's logins would contend for it, and no lease could lower it. Each
// record has an index entry with its size instead. A replica adds those up when it first meets a principal, and from
// then on adds what it writes itself. It counts again each time that it has written a sixteenth of the limit, which
// is therefore the most by which each further replica can let a principal overshoot.
//
// A record stops counting when it expires, and when all its principal's tokens are revoked, even if it has yet to be
// deleted. One that is dead for another reason counts until it is swept, which a principal at the limit brings forward.
package usage
