package quota

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// The lines, in percent of the quota. The first four are for the bytes in use, and the others for the file.
const (
	reclaimPercent = 60
	resumePercent  = 65
	// stopPercent leaves room for all the tokens to be deleted at once, which adds a tombstone for each key.
	stopPercent       = 70
	stopUpkeepPercent = 80

	defragmentPercent = 90
	stopFilePercent   = 95
)

const (
	// etcd's default quota, and the largest that it recommends.
	defaultQuota = 2 << 30
	largestQuota = 8 << 30
	noQuota      = math.MaxInt64

	statusTimeout = 2 * time.Second
)

// Options describe an etcd.
type Options struct {
	// Bytes is the quota of an etcd that does not report it, or a smaller one to keep to. It may be zero.
	Bytes int64
	// LeaveAlone forbids compacting, defragmenting and disarming, which affect everyone who uses the etcd.
	LeaveAlone bool
}

// Cluster is the members of an etcd, as far as its client's endpoints name them.
type Cluster struct {
	client  *clientv3.Client
	options Options
	members []member
	conns   []*grpc.ClientConn
}

type member struct {
	endpoint string
	clientv3.Maintenance
}

// Connect returns the cluster that a client uses. It does not wait for the members to be up.
func Connect(client *clientv3.Client, options Options) (*Cluster, error) {
	c := &Cluster{client: client, options: options}
	if len(client.Endpoints()) == 0 {
		c.members = []member{{endpoint: "embedded", Maintenance: client.Maintenance}}
		return c, nil
	}
	// Every replica has the members in the same order, and so picks the same one to defragment.
	for _, endpoint := range slices.Sorted(slices.Values(client.Endpoints())) {
		// The client's own Status would make a new connection each time.
		conn, err := client.Dial(endpoint)
		if err != nil {
			c.Close()
			return nil, fmt.Errorf("connecting to %s: %w", endpoint, err)
		}
		c.conns = append(c.conns, conn)
		maintenance := clientv3.NewMaintenanceFromMaintenanceClient(etcdserverpb.NewMaintenanceClient(conn), nil)
		c.members = append(c.members, member{endpoint: endpoint, Maintenance: maintenance})
	}
	return c, nil
}

// Close closes the connections to the members, and leaves the client open.
func (c *Cluster) Close() {
	for _, conn := range c.conns {
		_ = conn.Close() // It fails only when closed twice.
	}
}

// usage is one measurement. Its sizes, in bytes, are the worst among the members that answered.
type usage struct {
	quota int64
	// quotaAssumed is true if neither etcd nor the config says what the quota is.
	quotaAssumed bool
	file         int64
	inUse        int64
	alarm        bool
	revision     int64
	members      []memberUsage
	// silent has the error of each member that did not answer.
	silent error
}

type memberUsage struct {
	member
	file  int64
	inUse int64
}

// line returns a percentage of the quota, in bytes.
func (u usage) line(percent int64) int64 { return u.quota / 100 * percent }

func (u usage) needsReclaiming() bool {
	return u.alarm || u.inUse >= u.line(reclaimPercent) || u.file >= u.line(defragmentPercent)
}

// measure asks all the members, and fails only if none answers.
func (c *Cluster) measure(ctx context.Context) (usage, error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	statuses := make([]*clientv3.StatusResponse, len(c.members))
	errs := make([]error, len(c.members))
	var asking sync.WaitGroup
	for i, m := range c.members {
		asking.Go(func() { statuses[i], errs[i] = m.Status(ctx, m.endpoint) })
	}
	asking.Wait()

	u := usage{quota: noQuota}
	for i, m := range c.members {
		if errs[i] != nil {
			u.silent = errors.Join(u.silent, fmt.Errorf("%s: %w", m.endpoint, errs[i]))
			continue
		}
		status := statuses[i]
		u.members = append(u.members, memberUsage{member: m, file: status.DbSize, inUse: status.DbSizeInUse})
		u.quota = min(u.quota, c.quotaOf(status))
		u.quotaAssumed = u.quotaAssumed || status.DbSizeQuota == 0 && c.options.Bytes == 0
		u.file = max(u.file, status.DbSize)
		u.inUse = max(u.inUse, status.DbSizeInUse)
		u.alarm = u.alarm || hasNoSpaceAlarm(status)
		u.revision = max(u.revision, status.Header.GetRevision())
	}
	if len(u.members) == 0 {
		return usage{}, u.silent
	}
	return u, nil
}

// quotaOf returns the quota to keep a member to. etcd reports a negative one if it has none, and zero if it is too
// old to say.
func (c *Cluster) quotaOf(status *clientv3.StatusResponse) int64 {
	reported := status.DbSizeQuota
	configured := c.options.Bytes
	switch {
	case reported > 0 && configured > 0:
		return min(reported, configured)
	case reported > 0:
		return reported
	case configured > 0:
		return configured
	case reported < 0:
		return noQuota
	case status.DbSize > defaultQuota+defaultQuota/10:
		// The default would have stopped it before now.
		return largestQuota
	default:
		return defaultQuota
	}
}

// hasNoSpaceAlarm reads the alarms as text, because listing them is a write to the log of every member.
func hasNoSpaceAlarm(status *clientv3.StatusResponse) bool {
	return slices.ContainsFunc(status.Errors, func(text string) bool {
		return strings.Contains(text, etcdserverpb.AlarmType_NOSPACE.String())
	})
}
