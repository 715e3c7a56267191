package configimport

import (
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	masterPrefix      = "openshift_master_"
	providersVariable = masterPrefix + "identity_providers"
	usersVariable     = masterPrefix + "htpasswd_users"
	corsVariable      = "osm_custom_cors_origins"
)

var hostName = regexp.MustCompile(`^[\pL\d_.-]+$`)

func isOurVariable(name string) bool {
	return strings.HasPrefix(name, masterPrefix) || name == corsVariable
}

// fromInventory makes the config that openshift-ansible would have.
func (c *converter) fromInventory(first string) {
	names := slices.Sorted(maps.Keys(c.inventory.variables))
	if !slices.ContainsFunc(names, isOurVariable) {
		c.fail(place{file: first}, "", "found no %s* variable and no OAuth resource", masterPrefix)
		return
	}
	oauth := c.config.section("oauthConfig")
	c.address(oauth)
	c.ansibleProviders(oauth)
	for _, setting := range [][3]string{
		{"oauth_grant_method", "grantConfig", "method"},
		{"session_name", "sessionConfig", "sessionName"},
		{"session_max_seconds", "sessionConfig", "sessionMaxAgeSeconds"},
		{"access_token_max_seconds", "tokenConfig", "accessTokenMaxAgeSeconds"},
		{"auth_token_max_seconds", "tokenConfig", "authorizeTokenMaxAgeSeconds"},
	} {
		oauth.section(setting[1]).set(setting[2], c.setting(setting[0]))
	}
	oauth.set("alwaysShowProviderSelection", c.boolean("alwaysShowProviderSelection", c.setting("oauth_always_show_provider_selection")))
	c.sessionSecrets(oauth.section("sessionConfig"))
	c.ansibleTemplates(oauth.section("templates"))
	c.serving(c.config.section("servingInfo"))
	c.origins()

	others := 0
	for _, name := range names {
		switch {
		case c.inventory.used[name]:
		case isOurVariable(name):
			c.note(c.inventory.variables[name][0].at, name, "is not carried over: nothing in this config uses it")
		default:
			others++
		}
	}
	if others > 0 {
		c.note(place{}, "", "other variables, which are not about logging in, are not carried over: %d", others)
	}
}

// setting is an openshift_master_ variable that holds text.
func (c *converter) setting(suffix string) *value {
	return c.word(masterPrefix+suffix, c.variable(masterPrefix+suffix))
}

func (c *converter) address(oauth *value) {
	port, bind := "8443", "127.0.0.1"
	given := c.setting("api_port")
	if given != nil {
		if number, err := strconv.ParseUint(given.text, 10, 16); err != nil || number == 0 {
			c.fail(given.at, masterPrefix+"api_port", "must be a port number")
		}
		port = given.text
	}
	public := c.setting("public_api_url")
	if public == nil {
		public = c.publicURL(port)
	}
	if public != nil {
		oauth.set("masterPublicURL", public)
		bind = "0.0.0.0"
	} else {
		c.note(place{}, "", "no public host name is given, so the server listens on loopback; %s", addressAdvice)
	}
	if public != nil || given != nil {
		c.config.section("servingInfo").set("bindAddress", textAt(place{}, net.JoinHostPort(bind, port)))
	}
}

const addressAdvice = "set oauthConfig.masterPublicURL and servingInfo.bindAddress"

func (c *converter) publicURL(port string) *value {
	host := c.setting("cluster_public_hostname")
	if host == nil {
		return nil
	}
	if !hostName.MatchString(host.text) && net.ParseIP(host.text) == nil {
		c.fail(host.at, masterPrefix+"cluster_public_hostname", "must be a host name alone, with no scheme, port or comment")
	}
	return textAt(host.at, "https://"+strings.TrimSuffix(net.JoinHostPort(host.text, port), ":443"))
}

func (c *converter) sessionSecrets(session *value) {
	const signingName, sealingName = masterPrefix + "session_auth_secrets", masterPrefix + "session_encryption_secrets"
	signing, sealing := c.structured(signingName, listShape), c.structured(sealingName, listShape)
	switch {
	case signing == nil && sealing == nil:
		return
	case signing == nil:
		c.fail(sealing.at, sealingName, "needs %s too", signingName)
		return
	case sealing == nil || len(signing.items) != len(sealing.items):
		c.fail(signing.at, signingName, "needs as many secrets in %s", sealingName)
		return
	}
	file, secrets := mapAt(signing.at), listAt(signing.at)
	for i, key := range signing.items {
		if len(key.text) < 32 {
			c.fail(key.at, signingName, "each secret must be at least 32 bytes")
		}
		if !slices.Contains([]int{16, 24, 32}, len(sealing.items[i].text)) {
			c.fail(sealing.items[i].at, sealingName, "each secret must be 16, 24 or 32 bytes")
		}
		pair := mapAt(key.at)
		pair.set("authentication", key)
		pair.set("encryption", sealing.items[i])
		secrets.items = append(secrets.items, pair)
	}
	file.set("apiVersion", textAt(file.at, "v1"))
	file.set("kind", textAt(file.at, "SessionSecrets"))
	file.set("secrets", secrets)
	text, _ := c.render(file)
	session.set("sessionSecretsFile", c.keep(file.at, "session-secrets.yaml", secretFile, text))
}

func (c *converter) ansibleTemplates(templates *value) {
	given := c.structured(masterPrefix+"oauth_templates", mapShape)
	if given == nil {
		// The older variable, from when only the login page could be replaced.
		given = mapAt(place{})
		given.set("login", c.setting("oauth_template"))
	}
	for key, path := range given.all {
		templates.set(key, c.copyFile(key, path, key+".html", templateFile))
	}
}

func (c *converter) serving(serving *value) {
	const name = masterPrefix + "named_certificates"
	serving.set("minTLSVersion", c.setting("min_tls_version"))
	serving.set("cipherSuites", c.structured(masterPrefix+"cipher_suites", listShape))
	serving.set("maxRequestsInFlight", c.setting("max_requests_inflight"))
	certificates := c.structured(name, listShape)
	if certificates == nil {
		return
	}
	for i, entry := range certificates.items {
		if c.want(name, entry, mapShape) == nil {
			continue
		}
		stem := "named-" + strconv.Itoa(i+1)
		entry.set("certFile", c.copyFile("certfile", c.either(entry, "certFile", "certfile"), stem+".crt", certificateFile))
		entry.set("keyFile", c.copyFile("keyfile", c.either(entry, "keyFile", "keyfile"), stem+".key", secretFile))
		if ca := entry.take("cafile"); !ca.empty() {
			c.note(ca.at, "cafile", "is not carried over: it is for clients to trust, so give it to them")
		}
	}
	serving.set("namedCertificates", certificates)
}

// origins writes each host as the installer's pattern for it.
func (c *converter) origins() {
	hosts := c.structured(corsVariable, listShape)
	if hosts == nil {
		return
	}
	for i, item := range hosts.items {
		host := c.word(corsVariable, item).str()
		if host == "" || strings.ContainsAny(host, `/*\^$`) {
			c.note(item.at, corsVariable, "item %d is not carried over: the installer took it for a host name, so it matched nothing", i+1)
			hosts.items[i] = nil
			continue
		}
		item.text = `^(?i)https://` + regexp.QuoteMeta(host) + `(:|\z)`
	}
	hosts.items = slices.DeleteFunc(hosts.items, (*value).empty)
	c.config.set("corsAllowedOrigins", hosts)
}
