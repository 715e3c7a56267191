# The config that both versions run under. It may use only keys that release 1 knows, which is why these tests do not
# start from the harness's config. The test replaces the variables.
oauthConfig:
  masterPublicURL: ${PUBLIC_URL}
  identityProviders:
  # Four providers read the same passwords, one for each mapping method.
  - name: htpasswd
    challenge: true
    login: true
    mappingMethod: claim
    provider: &passwords {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - {name: by-add, challenge: true, mappingMethod: add, provider: *passwords}
  - {name: by-generate, challenge: true, mappingMethod: generate, provider: *passwords}
  - {name: by-lookup, challenge: true, mappingMethod: lookup, provider: *passwords}
  - name: proxy
    provider:
      kind: RequestHeaderIdentityProvider
      clientCA: ../authenticator/proxy-ca.crt
      headers: [X-Remote-User]
      groupsHeaders: [X-Remote-Groups]
  # This and the other lifetimes are long enough that nothing expires during a test.
  tokenConfig: {authorizeTokenMaxAgeSeconds: 3600}
  sessionConfig: {sessionMaxAgeSeconds: 3600}
sekisho:
  dataDir: ..
  logLevel: debug
  adminIdentities: ["htpasswd:admin"]
  singleSignOnSeconds: 3600
  refreshTokens: {graceSeconds: 3600}
  clients:
  - {name: tv, grantTypes: [device_code]}
  - name: nightly
    secret: nightly-secret
    grantTypes: [client_credentials]
    scopeRestrictions: [{literals: ["user:info"]}]
  # A test that uses an external etcd, or runs the parts in separate processes, appends their addresses here.
