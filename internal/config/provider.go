package config

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/names"
)

// ProviderSettings is a pointer to the struct that one kind of provider reads its keys into.
type ProviderSettings interface {
	// Check applies the kind's rules, once the whole file is read. at is the cursor of the "provider" key.
	Check(at Cursor, entry IdentityProvider, cfg *Config)
}

// ProviderKinds maps each kind of provider to a function that returns its empty settings.
type ProviderKinds map[string]func() ProviderSettings

// The mapping methods.
const (
	MapClaim    = "claim"
	MapLookup   = "lookup"
	MapGenerate = "generate"
	MapAdd      = "add"
)

// IdentityProvider is an entry of identityProviders.
type IdentityProvider struct {
	Name          string   `yaml:"name"`
	Challenge     bool     `yaml:"challenge"`
	Login         bool     `yaml:"login"`
	MappingMethod string   `yaml:"mappingMethod"`
	Provider      Provider `yaml:"provider"`

	At Cursor `yaml:"-"`
}

// Validate implements Validator.
func (p *IdentityProvider) Validate(at Cursor) {
	at.At("name").Require(p.Name != "")
	at.At("name").Check(names.CheckProvider(p.Name))
	if p.MappingMethod == "" {
		p.MappingMethod = MapClaim
	}
	at.At("mappingMethod").OneOf(p.MappingMethod, MapClaim, MapLookup, MapGenerate, MapAdd)
	if !p.Challenge && !p.Login {
		at.Warnf(`has neither "challenge: true" nor "login: true", so nobody is sent to it`)
	}
	p.validateGroupPrefix(at.At("provider").At("groupPrefix"))
}

func (p *IdentityProvider) validateGroupPrefix(at Cursor) {
	if p.Provider.GroupPrefix == nil {
		p.Provider.GroupPrefix = new(p.Name + ":")
	}
	prefix := *p.Provider.GroupPrefix
	// The default comes from the name, which has been checked. It can still be wrong, for a provider named "system".
	if at.IsSet() || strings.HasPrefix(prefix, names.SystemPrefix) {
		sampleGroup := prefix + "x"
		at.Check(names.CheckGroup(sampleGroup))
	}
}

// Provider is the "provider" key: what all kinds share, and the settings of this kind.
type Provider struct {
	Kind string
	// GroupPrefix goes before the name of each group that the provider reports. It is never nil after Load.
	GroupPrefix *string
	Settings    ProviderSettings
}

func (p *Provider) decode(at Cursor) {
	at.Require(at.IsSet())
	at.checkMapping()
	decodeInto(at.At("groupPrefix"), &p.GroupPrefix)
	kind := at.At("kind")
	p.Kind = kind.text("text")
	kind.Require(p.Kind != "")
	newSettings, known := at.doc.kinds[p.Kind]
	if !known {
		kind.OneOf(p.Kind, slices.Sorted(maps.Keys(at.doc.kinds))...)
		return
	}
	p.Settings = newSettings()
	decodeStruct(at, reflect.ValueOf(p.Settings).Elem(), "apiVersion", "kind", "groupPrefix")
}

// MarshalYAML prints the shared keys and the kind's own as one mapping.
func (p Provider) MarshalYAML() (any, error) {
	var shared, own yaml.Node
	if err := shared.Encode(map[string]string{"kind": p.Kind, "groupPrefix": *p.GroupPrefix}); err != nil {
		return nil, err
	}
	if err := own.Encode(p.Settings); err != nil {
		return nil, err
	}
	shared.Content = append(shared.Content, own.Content...)
	return &shared, nil
}
