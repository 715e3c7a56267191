package configimport

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/sekisho/sekisho/internal/textfile"
)

const (
	configNamespace = "openshift-config"
	secretKind      = "Secret"
	configMapKind   = "ConfigMap"
)

// resource is a Kubernetes object among the inputs.
type resource struct {
	kind, name, namespace string
	body                  *value
	used                  bool
}

// readResource adds an object, or each one in a list. The items of a SecretList do not say their kind.
func (c *converter) readResource(body *value, kind string) {
	if own := strings.TrimSpace(body.get("kind").str()); own != "" {
		kind = own
	}
	if itemKind, isList := strings.CutSuffix(kind, "List"); isList {
		if items := c.want("items", body.get("items"), listShape); items != nil {
			for _, item := range items.items {
				c.readResource(item, itemKind)
			}
		}
		return
	}
	if kind == "" || !body.is(mapShape) {
		c.fail(body.at, "", "is not a resource with a kind")
		return
	}
	metadata := body.get("metadata")
	c.resources = append(c.resources, &resource{
		kind: kind, name: strings.TrimSpace(metadata.get("name").str()), namespace: strings.TrimSpace(metadata.get("namespace").str()), body: body,
	})
}

// soundTree is sound for a value and all that it holds.
func (c *converter) soundTree(name string, v *value) {
	if v == nil || !c.sound(name, v) {
		return
	}
	for i, item := range v.items {
		if v.is(mapShape) {
			name = v.keys[i]
		}
		c.soundTree(name, item)
	}
}

// referenced returns the text under a key of the Secret or ConfigMap that a reference names.
func (c *converter) referenced(field string, ref *value, kind, key string) (text []byte, at place, found bool) {
	ref = c.want(field, ref, mapShape)
	name := c.word(field, ref.take("name"))
	c.refuseRest(ref)
	if name == nil {
		return nil, at, false
	}
	var source *resource
	for _, r := range c.resources {
		if r.kind != kind || r.name != name.text || r.namespace != "" && r.namespace != configNamespace {
			continue
		}
		content, where, ok := c.data(r, key)
		if source != nil && ok && found && !slices.Equal(content, text) {
			c.fail(where, key, "%s %q is also at %s, with other content; remove one", kind, r.name, at)
		}
		source, r.used = r, true
		text, at, found = content, where, ok
	}
	if source == nil {
		c.fail(name.at, field, "%s %q of %s is not among the files; add the output of: oc get %s %s -n %s -o yaml",
			kind, name.text, configNamespace, strings.ToLower(kind), name.text, configNamespace)
	}
	return text, at, found
}

func (c *converter) data(r *resource, key string) (text []byte, at place, found bool) {
	plain, encoded := "stringData", "data"
	if r.kind == configMapKind {
		plain, encoded = "data", "binaryData"
	}
	item, isPlain := r.body.get(plain).get(key), true
	if item == nil {
		item, isPlain = r.body.get(encoded).get(key), false
	}
	if item == nil {
		c.fail(r.body.at, "", "%s %q has no key %q, which is the one that OpenShift reads", r.kind, r.name, key)
		return nil, at, false
	}
	if !c.sound(key, item) {
		return nil, at, false
	}
	raw := []byte(c.want(key, item, textShape).str())
	var err error
	if !isPlain {
		if raw, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(item.text), "")); err != nil {
			c.fail(item.at, key, "is not base64; plain text belongs under %s", plain)
			return nil, at, false
		}
	}
	// A Secret made from a file holds that file as it was saved.
	if text, err = textfile.Decode(raw); err != nil {
		c.fail(item.at, key, "%v", err)
	}
	return text, item.at, err == nil
}

// refuseRest fails the keys that nothing has taken.
func (c *converter) refuseRest(mapping *value) {
	for key, item := range mapping.all {
		c.fail(item.at, key, "is not a key that OpenShift has here")
	}
}
