package kube

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Client is OpenShift's OAuthClient. Its secrets are input only: encoding never fills them in.
type Client struct {
	metav1.TypeMeta                     `json:",inline"`
	metav1.ObjectMeta                   `json:"metadata"`
	Secret                              string             `json:"secret,omitempty"`
	AdditionalSecrets                   []string           `json:"additionalSecrets,omitempty"`
	RespondWithChallenges               bool               `json:"respondWithChallenges,omitempty"`
	RedirectURIs                        []string           `json:"redirectURIs,omitempty" patchStrategy:"merge"`
	GrantMethod                         string             `json:"grantMethod,omitempty"`
	ScopeRestrictions                   []ScopeRestriction `json:"scopeRestrictions,omitempty"`
	AccessTokenMaxAgeSeconds            *int32             `json:"accessTokenMaxAgeSeconds,omitempty"`
	AccessTokenInactivityTimeoutSeconds *int32             `json:"accessTokenInactivityTimeoutSeconds,omitempty"`
}

// ScopeRestriction is an entry of a client's scopeRestrictions.
type ScopeRestriction struct {
	Literals    []string     `json:"literals,omitempty"`
	ClusterRole *ClusterRole `json:"clusterRole,omitempty"`
}

// ClusterRole says which "role:" scopes a client may request.
type ClusterRole struct {
	RoleNames       []string `json:"roleNames"`
	Namespaces      []string `json:"namespaces"`
	AllowEscalation bool     `json:"allowEscalation"`
}

// Clients converts clients.
var Clients = Kind[*issuerv1.Client, *Client]{
	Type: Type{
		Group:   OAuthGroup,
		Kind:    "OAuthClient",
		Plural:  "oauthclients",
		Columns: []string{"Name", "Secret", "WWW-Challenge", "Token-Max-Age", "Redirect URIs"},
	},
	New:    func() *Client { return &Client{} },
	Decode: decodeClient,
	Cells:  clientCells,
	encode: encodeClient,
}

// GrantMethods are the grant methods, by OpenShift's names for them.
var GrantMethods = map[string]issuerv1.GrantMethod{
	"":       issuerv1.GrantMethod_GRANT_METHOD_UNSPECIFIED,
	"auto":   issuerv1.GrantMethod_GRANT_METHOD_AUTO,
	"prompt": issuerv1.GrantMethod_GRANT_METHOD_PROMPT,
	"deny":   issuerv1.GrantMethod_GRANT_METHOD_DENY,
}

func grantMethodName(method issuerv1.GrantMethod) string {
	for name, candidate := range GrantMethods {
		if candidate == method {
			return name
		}
	}
	return ""
}

func encodeClient(client *issuerv1.Client) *Client {
	object := &Client{
		ObjectMeta:                          encodeMeta(client.GetMetadata(), encodeClientExtensions(client)),
		RespondWithChallenges:               client.GetRespondWithChallenges(),
		RedirectURIs:                        client.GetRedirectUris(),
		GrantMethod:                         grantMethodName(client.GetGrantMethod()),
		AccessTokenMaxAgeSeconds:            client.AccessTokenMaxAgeSeconds,
		AccessTokenInactivityTimeoutSeconds: client.AccessTokenInactivityTimeoutSeconds,
	}
	for _, restriction := range client.GetScopeRestrictions() {
		object.ScopeRestrictions = append(object.ScopeRestrictions, encodeScopeRestriction(restriction))
	}
	return object
}

func decodeClient(object *Client) (*issuerv1.Client, error) {
	meta, err := decodeMeta(object.ObjectMeta, slices.Sorted(maps.Keys(clientExtensionFields))...)
	if err != nil {
		return nil, err
	}
	var v fault.Violations
	grantMethod, ok := GrantMethods[object.GrantMethod]
	if !ok {
		v.Addf("grantMethod", "must be auto, prompt or deny")
	}

	client := clientWithOpenShiftDefaults()
	client.Metadata = meta
	client.RespondWithChallenges = object.RespondWithChallenges
	client.RedirectUris = object.RedirectURIs
	client.GrantMethod = grantMethod
	client.AccessTokenMaxAgeSeconds = object.AccessTokenMaxAgeSeconds
	client.AccessTokenInactivityTimeoutSeconds = object.AccessTokenInactivityTimeoutSeconds
	for _, secret := range append([]string{object.Secret}, object.AdditionalSecrets...) {
		if secret != "" {
			client.Secrets = append(client.Secrets, []byte(secret))
		}
	}
	for _, restriction := range object.ScopeRestrictions {
		client.ScopeRestrictions = append(client.ScopeRestrictions, decodeScopeRestriction(restriction))
	}
	for name, text := range extensionsOf(object.ObjectMeta) {
		v.Check(annotationPath(name), setClientExtension(client, name, text))
	}
	if err := v.Err(); err != nil {
		return nil, err
	}
	return client, nil
}

func encodeScopeRestriction(restriction *issuerv1.ScopeRestriction) ScopeRestriction {
	encoded := ScopeRestriction{Literals: restriction.GetLiterals()}
	if role := restriction.GetClusterRole(); role != nil {
		encoded.ClusterRole = &ClusterRole{
			RoleNames:       role.GetRoleNames(),
			Namespaces:      role.GetNamespaces(),
			AllowEscalation: role.GetAllowEscalation(),
		}
	}
	return encoded
}

func decodeScopeRestriction(restriction ScopeRestriction) *issuerv1.ScopeRestriction {
	decoded := &issuerv1.ScopeRestriction{Literals: restriction.Literals}
	if role := restriction.ClusterRole; role != nil {
		decoded.ClusterRole = &issuerv1.ClusterRoleRestriction{
			RoleNames:       role.RoleNames,
			Namespaces:      role.Namespaces,
			AllowEscalation: role.AllowEscalation,
		}
	}
	return decoded
}

func clientCells(client *issuerv1.Client) []string {
	secret := ""
	if client.GetConfidential() {
		secret = "(hidden)"
	}
	return []string{
		client.GetMetadata().GetName(),
		secret,
		strconv.FormatBool(client.GetRespondWithChallenges()),
		maxAgeCell(client),
		strings.Join(client.GetRedirectUris(), ","),
	}
}

func maxAgeCell(client *issuerv1.Client) string {
	switch {
	case client.AccessTokenMaxAgeSeconds == nil:
		return "default"
	case client.GetAccessTokenMaxAgeSeconds() == 0:
		return "unexpiring"
	default:
		return (time.Duration(client.GetAccessTokenMaxAgeSeconds()) * time.Second).String()
	}
}
