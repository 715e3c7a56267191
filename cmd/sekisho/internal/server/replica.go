package server

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"github.com/sekisho/sekisho/services/tokenissuer"
)

// replica names this process among those that share its etcd. What cannot be found out is left out of the names.
func (s *server) replica() tokenissuer.Replica {
	host, _ := os.Hostname()
	path, _ := filepath.Abs(s.ConfigFile)
	// No two processes listen at the same addresses, even in containers that share a host name.
	addresses, _ := net.InterfaceAddrs()
	return tokenissuer.Replica{
		Name:       shortDigest(host, path, fmt.Sprint(addresses), s.Listen, s.GRPCListen),
		ConfigFile: shortDigest(host, path),
		Sole:       s.embedsEtcd(),
	}
}

func shortDigest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:12])
}
