# What the records here were made under. Every lifetime is 63 years, so that none ends.
oauthConfig:
  identityProviders:
  - name: htpasswd
    challenge: true
    login: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - name: proxy
    provider:
      kind: RequestHeaderIdentityProvider
      clientCA: ../authenticator/proxy-ca.crt
      headers: [X-Id]
      groupsHeaders: [X-Groups]
      groupPrefix: corp-
  tokenConfig: {accessTokenMaxAgeSeconds: 2000000000, authorizeTokenMaxAgeSeconds: 2000000000}
sekisho:
  singleSignOnSeconds: 2000000000
  idTokens: {keyRotationSeconds: 2000000000}
  refreshTokens: {maxAgeSeconds: 2000000000, inactivityTimeoutSeconds: 2000000000, graceSeconds: 2000000000}
  clients:
  - {name: tv, grantTypes: [device_code]}
  - {name: lasting, accessTokenMaxAgeSeconds: 0, redirectURIs: ["https://lasting.example/"]}
