package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// IsLoopback reports whether a host name or address means this machine.
func IsLoopback(host string) bool {
	if host == "localhost" {
		return true
	}
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback()
}

// LocalHost returns the host by which this machine reaches a listener on host.
func LocalHost(host string) string {
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return "127.0.0.1"
	}
	return host
}

// CheckAddress returns an error unless address is a HOST:PORT to listen on.
func CheckAddress(address string) error {
	if !isHostPort(address) {
		return fmt.Errorf("%q is not HOST:PORT, such as 0.0.0.0:8443", address)
	}
	return nil
}

func isHostPort(address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil
}

// Network is an IP address or a CIDR range.
type Network struct {
	netip.Prefix
}

// UnmarshalText reads either form.
func (n *Network) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	if addr, err := netip.ParseAddr(trimmed); err == nil {
		addr = addr.Unmap()
		n.Prefix = netip.PrefixFrom(addr, addr.BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(trimmed)
	if err != nil {
		return errors.New("must be an IP address or a range such as 10.0.0.0/8")
	}
	// Networks.Contains unmaps each address, so a range left in the IPv4-mapped form would match none.
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	n.Prefix = prefix
	return nil
}

// Networks is a list of ranges.
type Networks []Network

// Contains reports whether any of the ranges has the address.
func (n Networks) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(n, func(network Network) bool { return network.Contains(addr) })
}
