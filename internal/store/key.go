package store

import (
	"fmt"
	"net/url"
	"strings"
)

// Key is where a record lives, below its service's prefix. One that ends in "/" stands for all the keys
// that start with it.
type Key string

// Table is the first part of a key.
type Table string

// Key names a record. The parts may be any text: none can reach into another part or another table.
func (t Table) Key(parts ...string) Key {
	key := make([]byte, 0, 128)
	key = append(key, t...)
	for _, part := range parts {
		key = append(key, '/')
		if part == "" {
			// An empty part is written as "%", since only a prefix may end in "/".
			key = append(key, '%')
		}
		for _, c := range []byte(part) {
			if c == '/' || c == '%' || c < ' ' || c == 0x7F {
				key = fmt.Appendf(key, "%%%02X", c)
			} else {
				key = append(key, c)
			}
		}
	}
	return Key(key)
}

// Prefix stands for all the records whose first parts are these.
func (t Table) Prefix(parts ...string) Key {
	return t.Key(parts...) + "/"
}

// Table returns the table that the key is in.
func (k Key) Table() Table {
	table, _, _ := strings.Cut(string(k), "/")
	return Table(table)
}

// Parts returns what the key was made from, without the table.
func (k Key) Parts() []string {
	parts := strings.Split(string(k), "/")[1:]
	for i, part := range parts {
		// Only the lone "%" of an empty part fails to unescape, and that gives "", which is right.
		parts[i], _ = url.PathUnescape(part)
	}
	return parts
}

// HeadSize is the most keys in the Head of a prefix.
const HeadSize = 128

// headSuffix is a byte that no part has unescaped.
const headSuffix = "\x01"

// Head stands for the first HeadSize keys below a prefix. It is for a Reader, when the prefix may have very many.
func (k Key) Head() Key { return k + headSuffix }

func (k Key) isPrefix() bool {
	return strings.HasSuffix(strings.TrimSuffix(string(k), headSuffix), "/")
}
