package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/services/authenticator"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

var (
	documentedBlock = regexp.MustCompile("(?ms)^( *)```ya?ml\n(.*?)^ *```")
	// Other blocks are fragments, or other programs' files.
	documentedSection = regexp.MustCompile(`(?m)^(oauthConfig|policyConfig|servingInfo|corsAllowedOrigins|sekisho):`)
)

func TestDocumentedConfigs(t *testing.T) {
	t.Parallel()
	serving, docs := h.Prepare(t, h.Setup{}).Dir.Serving(), os.DirFS(filepath.Join(h.Root(), "docs"))
	found := 0
	require.NoError(t, fs.WalkDir(docs, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".md" {
			return err
		}
		page, err := fs.ReadFile(docs, path)
		for i, block := range documentedBlock.FindAllStringSubmatch(string(page), -1) {
			if text := strings.ReplaceAll("\n"+block[2], "\n"+block[1], "\n"); documentedSection.MatchString(text) {
				found++
				t.Run(fmt.Sprint(path, "#", i+1), func(t *testing.T) { documentedCheck(t, serving, text) })
			}
		}
		return err
	}))
	assert.GreaterOrEqual(t, found, len(authenticator.Kinds()), "each kind has a page with an example")
}

func TestEveryProviderKey(t *testing.T) {
	t.Parallel()
	text := documentedRead(t, "testdata/every-key.yaml")
	documentedCheck(t, h.Prepare(t, h.Setup{}).Dir.Serving(), text)

	var file struct {
		OAuth struct {
			Providers []struct{ Provider map[string]any } `yaml:"identityProviders"`
		} `yaml:"oauthConfig"`
	}
	require.NoError(t, yaml.Unmarshal([]byte(text), &file))
	for kind, newSettings := range authenticator.Kinds() {
		var given []map[string]any
		for _, entry := range file.OAuth.Providers {
			if entry.Provider["kind"] == kind {
				given = append(given, entry.Provider)
			}
		}
		assert.NotEmpty(t, given, "every-key.yaml has no %s", kind)
		documentedUsesAll(t, kind, reflect.TypeOf(newSettings()), given)
	}
}

// documentedUsesAll wants each key of a struct in one of the mappings, so that a new key cannot be forgotten.
func documentedUsesAll(t *testing.T, at string, shape reflect.Type, given []map[string]any) {
	t.Helper()
	if shape.Kind() == reflect.Pointer {
		shape = shape.Elem()
	}
	if shape.Kind() != reflect.Struct {
		return
	}
	for _, field := range reflect.VisibleFields(shape) {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if key == "" || key == "-" {
			continue
		}
		var inner []map[string]any
		for _, mapping := range given {
			if value, used := mapping[key]; used {
				nested, _ := value.(map[string]any)
				inner = append(inner, nested)
			}
		}
		assert.NotEmpty(t, inner, "every-key.yaml has no %s.%s", at, key)
		documentedUsesAll(t, at+"."+key, field.Type, inner)
	}
}

// documentedCheck runs "config check" once the files and variables that the config names exist.
func documentedCheck(t *testing.T, serving datadir.Bundle, text string) {
	t.Helper()
	var root yaml.Node
	require.NoError(t, yaml.Unmarshal([]byte(text), &root))
	check := h.CLI(t, "config", "check", "config.yaml")
	check.Dir = t.TempDir()
	write := func(name, content string) {
		path := filepath.Join(check.Dir, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	}
	var supply func(node *yaml.Node)
	supply = func(node *yaml.Node) {
		contents := documentedContents(t, serving, node)
		for i, child := range node.Content {
			supply(child)
			if node.Kind != yaml.MappingNode || i%2 == 0 || child.Value == "" {
				continue
			}
			key := node.Content[i-1].Value
			if content, named := contents[key]; named && key == "env" {
				check.Env = append(check.Env, child.Value+"="+content)
			} else if named {
				// An absolute path, or one that climbs, must stay in the test's folder.
				child.Value = filepath.Join("files", filepath.Join("/", child.Value))
				write(child.Value, content)
			}
		}
	}
	supply(&root)
	supplied, err := yaml.Marshal(&root)
	require.NoError(t, err)
	write("config.yaml", string(supplied))
	assert.Contains(t, check.Output(t), "is good")
}

// documentedContents says what each key that names a file or a variable should find there, in this mapping.
func documentedContents(t *testing.T, serving datadir.Bundle, node *yaml.Node) map[string]string {
	t.Helper()
	var keys map[string]any
	if node.Kind != yaml.MappingNode || node.Decode(&keys) != nil {
		return nil
	}
	secret, ca := strings.Repeat("s", 32), documentedRead(t, serving.CA)
	contents := map[string]string{
		"env": secret, "file": secret, "ca": ca, "clientCA": ca,
		"certFile": documentedRead(t, serving.Cert()), "keyFile": documentedRead(t, serving.Key()),
		"logo":               `<svg xmlns="http://www.w3.org/2000/svg"/>`,
		"sessionSecretsFile": fmt.Sprintf("secrets: [{authentication: %s, encryption: %[1]s}]", secret),
	}
	switch {
	case keys["kind"] == "HTPasswdPasswordIdentityProvider":
		contents["file"] = "alice:{SHA}" + strings.Repeat("A", 27) + "=\n"
	case keys["keyFile"] != nil && keys["certFile"] == nil:
		key := config.NewEncryptingKey()
		encrypted, err := config.Encrypt([]byte(secret), key)
		require.NoError(t, err)
		contents["keyFile"], contents["file"], contents["env"] = string(key), string(encrypted), string(encrypted)
	}
	return contents
}

func documentedRead(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}
