package configimport

import (
	"os"
	"strings"
)

// spelling is a config key, and the installer's other name for it.
type spelling struct {
	key   string
	alias string
}

var providerSpellings = []spelling{
	{key: "mappingMethod", alias: "mapping_method"},
	{key: "file", alias: "filename"},
	{key: "bindDN", alias: "bind_dn"},
	{key: "bindPassword", alias: "bind_password"},
	{key: "domainName", alias: "domain_name"},
	{key: "certFile", alias: "cert_file"},
	{key: "keyFile", alias: "key_file"},
	{key: "challengeURL", alias: "challenge_url"},
	{key: "loginURL", alias: "login_url"},
	{key: "clientCA", alias: "client_ca"},
	{key: "clientCommonNames", alias: "client_common_names"},
	{key: "emailHeaders", alias: "email_headers"},
	{key: "nameHeaders", alias: "name_headers"},
	{key: "preferredUsernameHeaders", alias: "preferred_username_headers"},
	{key: "clientID", alias: "client_id"},
	{key: "clientSecret", alias: "client_secret"},
	{key: "extraScopes", alias: "extra_scopes"},
	{key: "extraAuthorizeParameters", alias: "extra_authorize_parameters"},
	{key: "hostedDomain", alias: "hosted_domain"},
	{key: "preferredUsername", alias: "preferred_username"},
	{key: "userInfo", alias: "user_info"},
}

// caVariables are the master variables that give every provider of a kind its CA.
var caVariables = map[string]string{
	ldapKind:          "ldap_ca",
	openIDKind:        "openid_ca",
	requestHeaderKind: "request_header_ca",
	gitHubKind:        "github_ca",
}

func (c *ansibleConverter) identityProviders() *value {
	list := c.inventory.collection(providersVariable, listType)
	if list == nil {
		return nil
	}
	entries := newList(list.at)
	for _, source := range list.items {
		if !source.is(mapType) {
			c.errorf(source.at, providersVariable, "each provider must be a mapping")
			continue
		}
		entries.items = append(entries.items, c.identityProvider(source))
	}
	return entries
}

// identityProvider nests the installer's flat mapping as the config has it. An unknown key is copied, for the config's
// own rules to refuse, because dropping a misspelt restriction would admit everyone.
func (c *ansibleConverter) identityProvider(source *value) *value {
	c.flatten(source)
	for _, mapping := range []*value{source, source.get("attributes"), source.get("claims"), source.get("urls")} {
		c.renameAliases(mapping)
	}
	entry := newProviderEntry(c.reporter, source, source.pop("challenge"), source.pop("login"))
	name := entry.get("name").getText()
	kind := c.expectText("kind", source.pop("kind"))
	source.pop("apiVersion")

	provider := entry.section("provider")
	provider.set("kind", kind)
	for key, item := range source.fields() {
		switch key {
		case "insecure", "legacy", "useKeystoneIdentity":
			provider.set(key, c.expectBool(key, item))
		case "bindPassword", "clientSecret":
			provider.set(key, c.stringSource(key, item, name))
		case "certFile":
			provider.set(key, c.copyFile(key, item, certificateNamed(name+"-client.crt")))
		case "keyFile":
			provider.set(key, c.copyFile(key, item, secretNamed(name+"-client.key")))
		default:
			copySetting(provider, key, item)
		}
	}
	if kind.getText() == htpasswdKind {
		provider.set("file", c.htpasswdFile(provider, htpasswdNamed(name+".htpasswd")))
	}
	c.setCA(provider, certificateNamed(name+"-ca.crt"))
	return entry
}

// flatten moves the keys under "provider" up. An entry that was pasted from master-config.yaml has them there.
func (c *ansibleConverter) flatten(source *value) {
	nested := c.expect("provider", source.pop("provider"), mapType)
	for key, item := range nested.fields() {
		if source.has(key) {
			c.errorf(item.at, key, "is given both inside and outside provider")
		}
		source.set(key, item)
	}
}

func (c *ansibleConverter) renameAliases(mapping *value) {
	for _, names := range providerSpellings {
		if mapping.has(names.alias) {
			mapping.set(names.key, c.popEither(mapping, names))
		}
	}
}

// popEither removes both spellings of a key, and returns the value.
func (c *ansibleConverter) popEither(mapping *value, names spelling) *value {
	byKey := mapping.pop(names.key)
	byAlias := mapping.pop(names.alias)
	if byKey == nil {
		return byAlias
	}
	if byAlias != nil && !byKey.equal(byAlias) {
		c.errorf(byAlias.at, names.alias, "differs from %s, which is the same setting; remove one", names.key)
	}
	return byKey
}

// setCA gives a provider its CA. The installer wrote the variable's CA over the provider's own file, so the variable
// wins.
func (c *ansibleConverter) setCA(provider *value, to fileSpec) {
	key := caKey(provider.get("kind").getText())
	own := provider.get(key)
	fromVariable := c.caFromVariable(provider, to)
	if fromVariable == nil {
		provider.set(key, c.copyFile(key, own, to))
		return
	}
	if own != nil {
		c.notef(own.at, key, "is overridden by %s", fromVariable.at)
	}
	provider.set(key, fromVariable)
}

// caFromVariable reads the CA variable of the provider's kind, which holds PEM, or else its "_file" variant.
func (c *ansibleConverter) caFromVariable(provider *value, to fileSpec) *value {
	suffix := caVariables[provider.get("kind").getText()]
	if suffix == "" || provider.get("insecure").getText() == "true" {
		return nil
	}
	pem := c.masterText(suffix)
	if pem == nil {
		return c.copyFile(masterPrefix+suffix+"_file", c.masterText(suffix+"_file"), to)
	}
	if isPlaceholder(pem.text) {
		return c.files.addMissing(pem.at, masterPrefix+suffix, to, "is a placeholder")
	}
	// Outside quotes, an inventory has no other way to fit PEM on one line.
	return c.files.add(pem.at, to, []byte(strings.ReplaceAll(pem.text, `\n`, "\n")))
}

// isPlaceholder recognises the "<ca text>" of OpenShift's manual.
func isPlaceholder(text string) bool {
	return strings.HasPrefix(text, "<") && strings.HasSuffix(text, ">")
}

// htpasswdFile finds a provider's users: in the variable, in the installer's local file, or in the master's file.
func (c *ansibleConverter) htpasswdFile(provider *value, to fileSpec) *value {
	if users := c.inventory.collection(usersVariable, mapType); users != nil {
		return c.files.add(users.at, to, c.htpasswdLines(users))
	}
	if local := c.masterText("htpasswd_file"); local != nil {
		return c.copyFile(masterPrefix+"htpasswd_file", local, to)
	}
	if onMaster := c.expectText("filename", provider.get("file")); onMaster != nil {
		if _, err := os.Stat(resolvePath(onMaster)); !os.IsNotExist(err) {
			return c.copyFile("filename", onMaster, to)
		}
	}
	// The installer made an empty file too.
	file := c.files.add(provider.at, to, nil)
	c.notef(provider.at, "", "no htpasswd users were found, so %s is empty; copy the master's file over it", file.text)
	return file
}

// htpasswdLines turns a mapping of user names to hashes into an htpasswd file.
func (c *ansibleConverter) htpasswdLines(users *value) []byte {
	var lines []byte
	for key, item := range users.fields() {
		user := strings.TrimSpace(key)
		hash := c.expectText(usersVariable, item).getText()
		if user == "" || hash == "" || user[0] == '#' || strings.ContainsAny(user+hash, ":\n\r") {
			c.errorf(item.at, usersVariable,
				`each user needs a name and a hash, with no ":" or line break and no "#" first`)
		}
		lines = append(lines, user+":"+hash+"\n"...)
	}
	return lines
}

// stringSource converts a secret, which is text or OpenShift's StringSource mapping. The secret moves into a file,
// unless it is in the environment.
func (c *ansibleConverter) stringSource(key string, source *value, providerName string) *value {
	if !source.is(mapType) {
		text := c.expect(key, source, textType)
		if text == nil {
			return nil
		}
		return c.files.addPassword(text.at, key, providerName, text.text)
	}

	inline := source.pop("value")
	env := source.pop("env")
	path := source.pop("file")
	keyPath := source.pop("keyFile")
	hasTwoSources := !inline.isEmpty() && (!env.isEmpty() || !path.isEmpty())
	if len(source.keys) > 0 || hasTwoSources {
		// An unknown key is not named, since in "{hunter2}" it is the secret.
		c.errorf(source.at, key, "must be text, or a mapping with one of value, env and file")
		return nil
	}
	inline = c.expect(key, inline, textType)
	if inline != nil && keyPath.isEmpty() {
		return c.files.addPassword(source.at, key, providerName, inline.text)
	}

	name := providerName + "-" + key
	converted := newMap(source.at)
	if inline != nil {
		// With a keyFile the value is encrypted, and is written as it is.
		converted.set("file", c.files.add(inline.at, secretNamed(name), []byte(inline.text)))
	} else {
		converted.set("env", env)
		converted.set("file", c.copyFile(key, path, secretNamed(name)))
	}
	converted.set("keyFile", c.copyFile(key, keyPath, secretNamed(name+".key")))
	return converted
}
