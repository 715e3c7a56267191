package configimport

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// providerType is how cluster-authentication-operator treats one type of provider.
type providerType struct {
	field, kind string
	challenge   bool
	// fixed is what OpenShift 4 always does. It decides the identities' names.
	fixed [2]string
}

var providerTypes = map[string]providerType{
	"BasicAuth":     {field: "basicAuth", kind: "BasicAuthPasswordIdentityProvider", challenge: true},
	"GitHub":        {field: "github", kind: gitHubKind},
	"GitLab":        {field: "gitlab", kind: "GitLabIdentityProvider", challenge: true, fixed: [2]string{"legacy", "false"}},
	"Google":        {field: "google", kind: "GoogleIdentityProvider"},
	"HTPasswd":      {field: "htpasswd", kind: htpasswdKind, challenge: true},
	"Keystone":      {field: "keystone", kind: "KeystonePasswordIdentityProvider", challenge: true, fixed: [2]string{"useKeystoneIdentity", "true"}},
	"LDAP":          {field: "ldap", kind: ldapKind, challenge: true, fixed: [2]string{"idEncoding", "openshift4"}},
	"OpenID":        {field: "openID", kind: openIDKind},
	"RequestHeader": {field: "requestHeader", kind: headerKind},
}

// fromResources makes the config that OpenShift 4's operator would have.
func (c *converter) fromResources() {
	var cluster *resource
	for _, r := range c.resources {
		if r.kind != "OAuth" {
			continue
		}
		if cluster != nil && !cluster.body.get("spec").equal(r.body.get("spec")) {
			c.fail(r.body.at, "", "is a second OAuth resource, and differs from the one at %s; give only one", cluster.body.at)
		}
		cluster, r.used = r, true
	}
	if cluster == nil {
		c.fail(c.resources[0].body.at, "", "found no OAuth resource; add the output of: oc get oauth cluster -o yaml")
		return
	}
	for key, item := range cluster.body.all {
		if !slices.Contains([]string{"apiVersion", "kind", "metadata", "spec", "status"}, key) {
			c.fail(item.at, key, "is not a key of an OAuth resource; check its indentation")
		}
	}
	c.soundTree("spec", cluster.body.get("spec"))
	spec, oauth := c.want("spec", cluster.body.get("spec"), mapShape), c.config.section("oauthConfig")
	if list := c.want("identityProviders", spec.take("identityProviders"), listShape); list != nil {
		for i, item := range list.items {
			list.items[i] = c.resourceProvider(item)
		}
		oauth.set("identityProviders", list)
	}
	oauth.set("tokenConfig", c.tokenConfig(c.want("tokenConfig", spec.take("tokenConfig"), mapShape)))
	templates := c.want("templates", spec.take("templates"), mapShape)
	for _, page := range [][2]string{{"login", "login.html"}, {"providerSelection", "providers.html"}, {"error", "errors.html"}} {
		oauth.section("templates").set(page[0], c.extract(page[0], templates.take(page[0]), secretKind, page[1], page[0]+".html", templateFile))
	}
	c.refuseRest(templates)
	c.refuseRest(spec)

	c.note(place{}, "", "an OAuth resource has no address or serving certificate, so the server listens on loopback; %s", addressAdvice)
	for _, r := range c.resources {
		if !r.used {
			c.note(r.body.at, "", "%s %q is not carried over: the OAuth resource does not use it", r.kind, r.name)
		}
	}
}

func (c *converter) tokenConfig(given *value) *value {
	const durationKey, secondsKey = "accessTokenInactivityTimeout", "accessTokenInactivityTimeoutSeconds"
	if old := given.take(secondsKey); !old.empty() && old.text != "0" {
		c.note(old.at, secondsKey, "is not carried over: OpenShift 4 ignores it, and reads %s", durationKey)
	}
	if idle := c.word(durationKey, given.take(durationKey)); idle != nil {
		duration, err := time.ParseDuration(idle.text)
		if err != nil || duration != 0 && duration < time.Second {
			c.fail(idle.at, durationKey, "must be a duration such as 400s or 1h30m")
		}
		given.set(secondsKey, textAt(idle.at, strconv.FormatInt(int64(duration/time.Second), 10)))
	}
	return given
}

func (c *converter) resourceProvider(item *value) *value {
	typeName := strings.TrimSpace(item.take("type").str())
	spec, known := providerTypes[typeName]
	if !known {
		c.fail(item.at, "type", "must be one of %s", strings.Join(slices.Sorted(maps.Keys(providerTypes)), ", "))
		return item
	}
	settings := c.want(spec.field, item.take(spec.field), mapShape)
	if settings == nil {
		c.fail(item.at, spec.field, "is required with type %s", typeName)
		return item
	}
	challenge, login := spec.challenge, true
	if spec.kind == headerKind {
		challenge, login = !settings.get("challengeURL").empty(), !settings.get("loginURL").empty()
	}
	entry, provider := c.entry(item, textAt(item.at, strconv.FormatBool(challenge)), textAt(item.at, strconv.FormatBool(login)))
	for _, key := range slices.Clone(item.keys) {
		switch {
		case key == "challenge", key == "login":
			c.note(item.take(key).at, key, "is not carried over: OpenShift 4 ignores it, and goes by the type")
		case item.get(key).empty():
			item.take(key)
		}
	}
	c.refuseRest(item)

	provider.set("kind", textAt(item.at, spec.kind))
	c.resourceSettings(provider, settings, entry.get("name").str())
	if spec.fixed[0] != "" {
		provider.set(spec.fixed[0], textAt(item.at, spec.fixed[1]))
	}
	if spec.kind == openIDKind {
		c.openID(provider)
	}
	return entry
}

// resourceSettings turns references into files. Other keys have OpenShift 3's names, and the config's rules judge them.
func (c *converter) resourceSettings(provider, settings *value, name string) {
	for key, item := range settings.all {
		switch key {
		case "ca":
			if provider.get("kind").str() == headerKind {
				key = "clientCA"
			}
			provider.set(key, c.extract("ca", item, configMapKind, "ca.crt", name+"-ca.crt", certificateFile))
		case "fileData":
			provider.set("file", c.extract(key, item, secretKind, "htpasswd", name+".htpasswd", usersFile))
		case "tlsClientCert":
			provider.set("certFile", c.extract(key, item, secretKind, "tls.crt", name+"-client.crt", certificateFile))
		case "tlsClientKey":
			provider.set("keyFile", c.extract(key, item, secretKind, "tls.key", name+"-client.key", secretFile))
		case "bindPassword", "clientSecret":
			if text, at, found := c.referenced(key, item, secretKind, key); found {
				provider.set(key, c.secret(at, key, name, string(text)))
			}
		case "insecure":
			provider.set(key, c.boolean(key, item))
		case "kind", "file", "clientCA", "certFile", "keyFile":
			c.fail(item.at, key, "is OpenShift 3's key, and not one that OpenShift 4 has here")
		default:
			provider.carry(key, item)
		}
	}
}

func (c *converter) extract(field string, ref *value, kind, key, file string, purpose purpose) *value {
	text, at, found := c.referenced(field, ref, kind, key)
	if !found {
		return nil
	}
	return c.keep(at, file, purpose, text)
}

func (c *converter) openID(provider *value) {
	claims := c.want("claims", provider.get("claims"), mapShape)
	if claims == nil {
		claims = mapAt(provider.at)
	}
	if id := claims.take("id"); !id.empty() {
		c.note(id.at, "claims.id", `is not carried over: OpenShift 4 always uses "sub"`)
	}
	claims.set("id", listAt(claims.at, textAt(claims.at, "sub")))
	provider.set("claims", claims)
	if !claims.get("groups").empty() {
		// OpenShift names a group as the claim does, and role bindings depend on that.
		provider.carry("groupPrefix", textAt(provider.at, ""))
		c.note(provider.at, "groupPrefix", "is empty, as in OpenShift 4, so this provider can put anyone in a group of sekisho.adminGroups")
	}
	c.note(provider.at, "challenge", "is false, since OpenShift 4 decides it by trying the issuer; set it if the issuer allows the password grant")
}
