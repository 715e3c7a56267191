package ldap

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"
)

const (
	// attrDN is not a real attribute. Wherever the config names an attribute, it stands for the entry's DN.
	attrDN = "dn"
	// noAttributes asks a server for no attributes. An empty list would ask for all of them (RFC 4511).
	noAttributes = "1.1"
)

func isDN(attribute string) bool { return strings.EqualFold(attribute, attrDN) }

// attributeSelection returns the list that asks a server for exactly these attributes.
func attributeSelection(attributes ...string) []string {
	selection := slices.Sorted(slices.Values(attributes))
	selection = slices.Compact(selection)
	selection = slices.DeleteFunc(selection, isDN)
	if len(selection) == 0 {
		return []string{noAttributes}
	}
	return selection
}

// firstValue returns the first value of any of the attributes that is not blank, or "". The value is the raw bytes,
// which need not be text.
func firstValue(entry *goldap.Entry, attributes ...string) string {
	for _, attribute := range attributes {
		if isDN(attribute) {
			return entry.DN
		}
		for _, value := range entry.GetEqualFoldRawAttributeValues(attribute) {
			if strings.TrimSpace(string(value)) != "" {
				return string(value)
			}
		}
	}
	return ""
}

// valueRange is some or all of an attribute's values. Active Directory sends a long list in ranges, under names such
// as "memberOf;range=0-1499". The last range ends in "*", as in "memberOf;range=3000-*".
type valueRange struct {
	values []string
	// hasMore says that there is another range, which starts at the index nextStart.
	hasMore   bool
	nextStart int
}

// valueRangeAt returns the range of an attribute's values that starts at an index. If the server does not use ranges,
// the one at index 0 has all of the values.
func valueRangeAt(entry *goldap.Entry, attribute string, start int) (valueRange, error) {
	prefix := fmt.Sprintf("%s;range=%d-", strings.ToLower(attribute), start)
	for _, candidate := range entry.Attributes {
		end, ok := strings.CutPrefix(strings.ToLower(candidate.Name), prefix)
		if !ok {
			continue
		}
		if end == "*" {
			return valueRange{values: candidate.Values}, nil
		}
		last, err := strconv.ParseUint(end, 10, 31)
		if err != nil || int(last) < start {
			return valueRange{}, fmt.Errorf("the server sent the bad range %q", candidate.Name)
		}
		return valueRange{values: candidate.Values, hasMore: true, nextStart: int(last) + 1}, nil
	}
	if start > 0 {
		return valueRange{}, fmt.Errorf("the server did not send the values of %s from %d on", attribute, start)
	}
	return valueRange{values: entry.GetEqualFoldAttributeValues(attribute)}, nil
}
