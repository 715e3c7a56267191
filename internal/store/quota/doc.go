// Package quota keeps etcd short of its quota, so that there is always room to take access away.
//
// etcd compares its quota with the size of its file. A member that reaches it raises the NOSPACE alarm, and the whole
// cluster then refuses every put until someone disarms that. The file grows only when it has no free pages. Pages are
// freed by compaction, which drops history, and not by deletion, which adds to it. Only defragmentation shrinks the
// file.
//
// # Measuring (usage.go)
//
// A [Guard] asks each member for the size of its file and the bytes in use, and goes by the fullest.
//
// # Admitting (guard.go)
//
// A write is refused once the bytes in use pass the line for its [priority.Level]. A measurement is always a little
// out of date, and other replicas are writing too. So between two measurements a process may write only a small share
// of the room that is left, and further writes wait for the next. That slows nothing unless the quota is tiny.
//
// # Reclaiming (reclaim.go, bulk.go)
//
// Near the line, a [Reclaimer] compacts, and if need be defragments and disarms the alarm. Replicas do this with no
// lock, since none can be taken under the alarm. Each step is safe to repeat.
package quota
