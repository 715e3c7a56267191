package telemetry

// The metrics of etcd's quota. Only a process that has a store has any series of them.
var (
	// StorageQuota is the smallest quota among etcd's members.
	StorageQuota = gauge("storage_quota_bytes", "The quota of etcd.")
	// StorageUsed counts history, and the records of anyone else who uses that etcd.
	StorageUsed = gauge("storage_used_bytes", "The bytes in use in etcd's fullest member.")
	// StorageFull is 1 while ordinary writes are refused.
	StorageFull = gauge("storage_full", "Whether issuing has stopped to keep etcd short of its quota.")
	// StorageAlarm is 1 while etcd itself refuses every write but a deletion.
	StorageAlarm = gauge("storage_nospace_alarm", "Whether etcd's NOSPACE alarm is raised.")
)
