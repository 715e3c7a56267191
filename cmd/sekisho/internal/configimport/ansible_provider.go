package configimport

import (
	"os"
	"strings"
)

// The kinds that need more than their keys copied.
const (
	htpasswdKind = "HTPasswdPasswordIdentityProvider"
	ldapKind     = "LDAPPasswordIdentityProvider"
	headerKind   = "RequestHeaderIdentityProvider"
	openIDKind   = "OpenIDIdentityProvider"
	gitHubKind   = "GitHubIdentityProvider"
)

// spellings pairs each config key with the installer's other name for it.
var spellings = [][2]string{
	{"mappingMethod", "mapping_method"}, {"file", "filename"}, {"bindDN", "bind_dn"}, {"bindPassword", "bind_password"},
	{"domainName", "domain_name"}, {"certFile", "cert_file"}, {"keyFile", "key_file"}, {"challengeURL", "challenge_url"},
	{"loginURL", "login_url"}, {"clientCA", "client_ca"}, {"clientCommonNames", "client_common_names"},
	{"emailHeaders", "email_headers"}, {"nameHeaders", "name_headers"},
	{"preferredUsernameHeaders", "preferred_username_headers"}, {"clientID", "client_id"}, {"clientSecret", "client_secret"},
	{"extraScopes", "extra_scopes"}, {"extraAuthorizeParameters", "extra_authorize_parameters"},
	{"hostedDomain", "hosted_domain"}, {"preferredUsername", "preferred_username"}, {"userInfo", "user_info"},
}

// caVariables are the variables that give every provider of a kind its CA.
var caVariables = map[string]string{
	ldapKind: "ldap_ca", openIDKind: "openid_ca", headerKind: "request_header_ca", gitHubKind: "github_ca",
}

func (c *converter) ansibleProviders(oauth *value) {
	list := c.structured(providersVariable, listShape)
	if list == nil {
		return
	}
	for i, flat := range list.items {
		if flat.is(mapShape) {
			list.items[i] = c.ansibleProvider(flat)
		} else {
			c.fail(flat.at, providersVariable, "each provider must be a mapping")
		}
	}
	oauth.set("identityProviders", list)
}

// ansibleProvider nests the installer's flat mapping. A key that it does not know goes through, for the config's
// own rules to refuse: dropping a misspelt restriction would admit everyone.
func (c *converter) ansibleProvider(flat *value) *value {
	// One pasted from master-config.yaml is nested already.
	for key, item := range c.want("provider", flat.take("provider"), mapShape).all {
		if flat.get(key) != nil {
			c.fail(item.at, key, "is given both inside and outside provider")
		}
		flat.set(key, item)
	}
	for _, mapping := range []*value{flat, flat.get("attributes"), flat.get("claims"), flat.get("urls")} {
		for _, names := range spellings {
			if mapping.get(names[1]) != nil {
				mapping.set(names[0], c.either(mapping, names[0], names[1]))
			}
		}
	}
	entry, provider := c.entry(flat, flat.take("challenge"), flat.take("login"))
	name, kind := entry.get("name").str(), c.word("kind", flat.take("kind"))
	provider.set("kind", kind)
	flat.take("apiVersion")
	for key, item := range flat.all {
		switch key {
		case "insecure", "legacy", "useKeystoneIdentity":
			provider.set(key, c.boolean(key, item))
		case "bindPassword", "clientSecret":
			provider.set(key, c.stringSource(key, item, name))
		case "certFile":
			provider.set(key, c.copyFile(key, item, name+"-client.crt", certificateFile))
		case "keyFile":
			provider.set(key, c.copyFile(key, item, name+"-client.key", secretFile))
		default:
			provider.carry(key, item)
		}
	}
	if kind.str() == htpasswdKind {
		provider.set("file", c.htpasswd(provider.at, provider.get("file"), name+".htpasswd"))
	}
	c.authority(provider, name)
	return entry
}

// either removes both spellings of a key, and returns the value.
func (c *converter) either(mapping *value, key, other string) *value {
	first, second := mapping.take(key), mapping.take(other)
	if first == nil {
		return second
	}
	if second != nil && !first.equal(second) {
		c.fail(second.at, other, "differs from %s, which is the same setting; remove one", key)
	}
	return first
}

// authority finds a provider's CA. The installer wrote the variable's text over the provider's file, so it wins.
func (c *converter) authority(provider *value, name string) {
	key, kind, file := "ca", provider.get("kind").str(), name+"-ca.crt"
	if kind == headerKind {
		key = "clientCA"
	}
	var ca *value
	if suffix := caVariables[kind]; suffix != "" && provider.get("insecure").str() != "true" {
		switch text := c.setting(suffix); {
		case text == nil:
			ca = c.copyFile(masterPrefix+suffix+"_file", c.setting(suffix+"_file"), file, certificateFile)
		case isPlaceholder(text.text):
			ca = c.await(text.at, masterPrefix+suffix, file, "is a placeholder")
		default:
			// Outside quotes, an inventory has no other way to fit PEM on one line.
			ca = c.keep(text.at, file, certificateFile, []byte(strings.ReplaceAll(text.text, `\n`, "\n")))
		}
	}
	if own := provider.get(key); ca == nil {
		ca = c.copyFile(key, own, file, certificateFile)
	} else if own != nil {
		c.note(own.at, key, "is overridden by %s", ca.at)
	}
	provider.set(key, ca)
}

// htpasswd finds the users: in the variable, in the installer's local file, or in the file on the master.
func (c *converter) htpasswd(at place, onMaster *value, file string) *value {
	if users := c.structured(usersVariable, mapShape); users != nil {
		var text strings.Builder
		for user, item := range users.all {
			user, hash := strings.TrimSpace(user), c.word(usersVariable, item).str()
			if user == "" || hash == "" || user[0] == '#' || strings.ContainsAny(user+hash, ":\n\r") {
				c.fail(item.at, usersVariable, `each user needs a name and a hash, with no ":" or line break and no "#" first`)
			}
			text.WriteString(user + ":" + hash + "\n")
		}
		return c.keep(users.at, file, usersFile, []byte(text.String()))
	}
	if local := c.setting("htpasswd_file"); local != nil {
		return c.copyFile(masterPrefix+"htpasswd_file", local, file, usersFile)
	}
	if onMaster = c.word("filename", onMaster); onMaster != nil {
		if _, err := os.Stat(c.locate(onMaster)); !os.IsNotExist(err) {
			return c.copyFile("filename", onMaster, file, usersFile)
		}
	}
	// The installer made an empty file too.
	empty := c.keep(at, file, usersFile, nil)
	c.note(at, "", "no htpasswd users were found, so %s is empty; copy the master's file over it", empty.text)
	return empty
}

// stringSource moves a secret into a file, unless it is in the environment.
func (c *converter) stringSource(key string, source *value, provider string) *value {
	if !source.is(mapShape) {
		if source = c.want(key, source, textShape); source == nil {
			return nil
		}
		return c.secret(source.at, key, provider, source.text)
	}
	stem := provider + "-" + key
	text, env, path, keyPath := source.take("value"), source.take("env"), source.take("file"), source.take("keyFile")
	if len(source.keys) > 0 || !text.empty() && (!env.empty() || !path.empty()) {
		// An unknown key is not named, since in "{hunter2}" it is the secret.
		c.fail(source.at, key, "must be text, or a mapping with one of value, env and file")
		return nil
	}
	if text = c.want(key, text, textShape); text != nil {
		if keyPath.empty() {
			return c.secret(source.at, key, provider, text.text)
		}
		source.set("file", c.keep(text.at, stem, secretFile, []byte(text.text)))
	} else {
		source.set("env", env)
		source.set("file", c.copyFile(key, path, stem, secretFile))
	}
	source.set("keyFile", c.copyFile(key, keyPath, stem+".key", secretFile))
	return source
}
