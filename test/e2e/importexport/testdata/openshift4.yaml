apiVersion: v1
items:
- apiVersion: user.openshift.io/v1
  fullName: 山田 花子
  groups: null
  identities:
  - htpasswd:hanako
  kind: User
  metadata:
    creationTimestamp: "2021-03-04T05:06:07Z"
    labels:
      team: payments
    managedFields:
    - fieldsV1:
        f:identities: {}
      manager: oauth-server
    name: yamada
    resourceVersion: "4711"
    uid: 0b6f1c1e-0000-4000-8000-000000000001
- apiVersion: user.openshift.io/v1
  groups: null
  identities:
  - htpasswd:b64:YS9i
  kind: User
  metadata:
    name: b64:YS9i
    uid: 0b6f1c1e-0000-4000-8000-000000000002
- apiVersion: user.openshift.io/v1
  kind: Identity
  metadata:
    name: htpasswd:hanako
    uid: 0b6f1c1e-0000-4000-8000-000000000003
  providerName: htpasswd
  providerUserName: hanako
  user:
    name: yamada
    uid: 0b6f1c1e-0000-4000-8000-000000000001
- apiVersion: user.openshift.io/v1
  kind: Identity
  metadata:
    name: htpasswd:b64:YS9i
    uid: 0b6f1c1e-0000-4000-8000-000000000004
  providerName: htpasswd
  providerUserName: b64:YS9i
  user:
    name: b64:YS9i
    uid: 0b6f1c1e-0000-4000-8000-000000000002
- apiVersion: user.openshift.io/v1
  kind: Identity
  metadata:
    name: htpasswd:gone
    uid: 0b6f1c1e-0000-4000-8000-000000000005
  providerName: htpasswd
  providerUserName: gone
  user:
    name: gone
    uid: 0b6f1c1e-0000-4000-8000-000000000006
- apiVersion: user.openshift.io/v1
  kind: Group
  metadata:
    name: developers
    uid: 0b6f1c1e-0000-4000-8000-000000000007
  users:
  - yamada
- apiVersion: user.openshift.io/v1
  kind: Group
  metadata:
    annotations:
      oauth.openshift.io/generated: "true"
      oauth.openshift.io/idp.sso: synced
    name: on-call
  users:
  - yamada
- apiVersion: oauth.openshift.io/v1
  grantMethod: auto
  kind: OAuthClient
  metadata:
    name: openshift-challenging-client
  redirectURIs:
  - https://oauth.old.example/oauth/token/implicit
  respondWithChallenges: true
- accessTokenMaxAgeSeconds: 600
  apiVersion: oauth.openshift.io/v1
  grantMethod: auto
  kind: OAuthClient
  metadata:
    annotations:
      kubectl.kubernetes.io/last-applied-configuration: |
        {"kind":"OAuthClient","secret":"wiki-secret"}
    name: wiki
    uid: 0b6f1c1e-0000-4000-8000-000000000008
  redirectURIs:
  - https://wiki.example/
  respondWithChallenges: true
  secret: wiki-secret
kind: List
metadata:
  resourceVersion: ""
