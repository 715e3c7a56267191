package configimport

import (
	"strconv"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
)

var shapeNames = map[shape]string{textShape: "text", listShape: "a list", mapShape: "a mapping"}

// want returns the value if it has the shape, and nil if it is empty or has another.
func (c *converter) want(key string, v *value, s shape) *value {
	if v.empty() {
		return nil
	}
	if !v.is(s) {
		c.fail(v.at, key, "must be %s", shapeNames[s])
		return nil
	}
	return v
}

// word returns text without the space around it, or nil if there is none.
func (c *converter) word(key string, v *value) *value {
	if text := strings.TrimSpace(c.want(key, v, textShape).str()); text != "" {
		return textAt(v.at, text)
	}
	return nil
}

// boolean is stricter than Ansible, which takes any word that it does not know for false.
func (c *converter) boolean(key string, v *value) *value {
	if v = c.word(key, v); v == nil {
		return nil
	}
	truth, ok := config.ParseBool(v.text)
	if !ok && v.text != "0" && v.text != "1" {
		c.fail(v.at, key, "must be true or false")
	}
	return textAt(v.at, strconv.FormatBool(truth || v.text == "1"))
}

// entry starts an item of identityProviders with the keys that every kind has.
func (c *converter) entry(from, challenge, login *value) (entry, provider *value) {
	entry = mapAt(from.at)
	// The name is part of every identity's name, so it is not trimmed.
	entry.set("name", c.want("name", from.take("name"), textShape))
	entry.set("challenge", c.boolean("challenge", challenge))
	entry.set("login", c.boolean("login", login))
	entry.set("mappingMethod", c.word("mappingMethod", from.take("mappingMethod")))
	return entry, entry.section("provider")
}

// carry copies a provider's setting. Empty ones are left out, but an empty groupPrefix means something.
func (v *value) carry(key string, item *value) {
	if key == "groupPrefix" {
		v.take(key)
		v.add(key, item)
		return
	}
	if item.is(textShape) && strings.TrimSpace(item.text) != "" {
		item = textAt(item.at, strings.TrimSpace(item.text))
	}
	v.set(key, item)
}
