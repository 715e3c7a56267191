package store

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

// ScanFirstParts returns a page of the distinct first parts of the tables' keys, such as the users in some indexes by
// user. Every key must have a second part. The page starts past the part after, which may be empty, and is itself
// empty at the end. A part that has many keys costs one page and no more.
func (s *Store) ScanFirstParts(ctx context.Context, after string, tables ...Table) ([]string, error) {
	const keysPerTable = 256
	var parts []string
	// lastComplete is the last part up to which every table has been read, or "" if all have been read to their ends.
	var lastComplete string
	for _, table := range tables {
		entries, more, err := s.Scan(ctx, table.Prefix(), pastPrefix(table, after), keysPerTable)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			parts = append(parts, entry.Key.Parts()[0])
		}
		if more && (lastComplete == "" || compareParts(parts[len(parts)-1], lastComplete) < 0) {
			lastComplete = parts[len(parts)-1]
		}
	}
	slices.SortFunc(parts, compareParts)
	parts = slices.Compact(parts)
	if lastComplete != "" {
		parts = parts[:slices.Index(parts, lastComplete)+1]
	}
	return parts, nil
}

// pastPrefix returns a key that sorts after all of the table's keys with this first part, and before the next ones.
func pastPrefix(table Table, part string) Key {
	if part == "" {
		return ""
	}
	// "0" is the byte that follows "/".
	return Key(strings.TrimSuffix(string(table.Prefix(part)), "/") + "0")
}

// compareParts orders two first parts as their keys are ordered, which escaping and the separator both affect.
func compareParts(a, b string) int {
	const anyTable Table = ""
	return cmp.Compare(anyTable.Prefix(a), anyTable.Prefix(b))
}
