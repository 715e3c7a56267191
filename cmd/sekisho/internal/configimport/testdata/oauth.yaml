apiVersion: config.openshift.io/v1
kind: OAuth
metadata:
  name: cluster
spec:
  tokenConfig:
    accessTokenMaxAgeSeconds: 7200
    accessTokenInactivityTimeout: 1h30m
  identityProviders:
  - name: local
    type: HTPasswd
    htpasswd:
      fileData: {name: users}
  - name: corp
    type: LDAP
    mappingMethod: lookup
    ldap:
      url: ldap://localhost/dc=test?uid
      insecure: false
      ca: {name: ""}
      bindDN: cn=svc
      bindPassword: {name: shared}
      attributes: {id: [dn]}
  - name: cloud
    type: Keystone
    keystone: {url: "https://localhost:5000", domainName: default}
  - name: remote
    type: BasicAuth
    basicAuth: {url: "https://localhost/check"}
  - name: hub
    type: GitHub
    github: {clientID: hub, clientSecret: {name: shared}, hostname: localhost, organizations: [acme]}
  - name: lab
    type: GitLab
    gitlab: {clientID: lab, clientSecret: {name: shared}, url: "https://localhost"}
  - name: mail
    type: Google
    google: {clientID: mail, clientSecret: {name: shared}, hostedDomain: example.test}
  - name: sso
    type: OpenID
    openID:
      clientID: sso
      clientSecret: {name: shared}
      issuer: https://localhost/realm
      claims: {preferredUsername: [nick], groups: [roles]}
---
apiVersion: v1
kind: List
items:
- kind: Secret
  metadata: {name: users, namespace: openshift-config}
  stringData:
    htpasswd: "zoë:{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA="
- kind: Secret
  metadata: {name: shared, namespace: openshift-config}
  data:
    bindPassword: aHVzaC1iaW5kCg==
    clientSecret: aHVzaC1jbGllbnQ=
- kind: Secret
  metadata: {name: shared, namespace: elsewhere}
  stringData: {clientSecret: hush-other}
