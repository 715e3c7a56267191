package yamlfile

import (
	"bytes"

	"go.yaml.in/yaml/v3"
)

// Marshal writes a value or a node as Kubernetes' tools lay YAML out: indented by two spaces, with a list's
// dashes directly below its key.
func Marshal(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	if err := encoder.Close(); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}
