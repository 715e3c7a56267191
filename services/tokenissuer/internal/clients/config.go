package clients

import (
	"errors"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/rpc"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Settings is what one version of the config says about clients.
type Settings struct {
	builtIn map[string]*issuerv1.Client
	// declared has the clients that the config file defines, with their secrets.
	declared           map[string]*issuerv1.Client
	defaultGrantMethod issuerv1.GrantMethod
	throttling         config.Throttling
	// decoded has the client that each stored record decodes to. That depends on the config, so the cache lives here.
	decoded *lru.Cache[string, Client]
}

// NewSettings checks the config's clients and reads their secrets. It reports all their problems together.
func NewSettings(cfg *config.Config) (*Settings, error) {
	const maxDecodedClients = 1000
	decoded, err := lru.New[string, Client](maxDecodedClients)
	if err != nil {
		return nil, err
	}
	settings := &Settings{
		builtIn:            builtInClients(cfg),
		declared:           map[string]*issuerv1.Client{},
		defaultGrantMethod: grantMethods[cfg.OAuth.Grant.Method],
		throttling:         cfg.Sekisho.Throttling,
		decoded:            decoded,
	}
	var problems []error
	for _, entry := range cfg.Sekisho.Clients {
		client := fromConfig(entry)
		problems = append(problems, revealSecrets(client, entry))
		if builtIn := settings.builtIn[entry.Name]; builtIn != nil {
			inherit(client, builtIn, entry.At)
		}
		problems = append(problems, asConfigProblems(rpc.Validate(client), entry.At))
		problems = append(problems, asConfigProblems(validate(client), entry.At))
		settings.declared[entry.Name] = client
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	return settings, nil
}

var grantMethods = map[config.GrantMethod]issuerv1.GrantMethod{
	config.GrantAuto:   issuerv1.GrantMethod_GRANT_METHOD_AUTO,
	config.GrantPrompt: issuerv1.GrantMethod_GRANT_METHOD_PROMPT,
	config.GrantDeny:   issuerv1.GrantMethod_GRANT_METHOD_DENY,
}

func fromConfig(entry config.Client) *issuerv1.Client {
	client := &issuerv1.Client{
		Metadata: &commonv1.ObjectMeta{
			Name:        entry.Name,
			Labels:      entry.Metadata.Labels,
			Annotations: entry.Metadata.Annotations,
		},
		DisplayName:                         entry.DisplayName,
		RedirectUris:                        entry.RedirectURIs,
		AllowRedirectSubpaths:               entry.AllowRedirectSubpaths,
		RespondWithChallenges:               entry.RespondWithChallenges,
		GrantMethod:                         grantMethods[entry.GrantMethod],
		AccessTokenMaxAgeSeconds:            entry.AccessTokenMaxAgeSeconds,
		AccessTokenInactivityTimeoutSeconds: entry.AccessTokenInactivityTimeoutSeconds,
		AllowedGroups:                       entry.AllowedGroups,
		GrantTypes:                          entry.GrantTypes,
		RequirePkce:                         entry.RequirePKCE,
		PostLogoutRedirectUris:              entry.PostLogoutRedirectURIs,
		BackchannelLogoutUri:                entry.BackchannelLogoutURI,
		IdTokenAlgorithm:                    entry.IDTokenAlgorithm,
		Audiences:                           entry.Audiences,
		MayAdminister:                       entry.MayAdminister,
		MayIntrospectAll:                    entry.MayIntrospectAll,
		Source:                              issuerv1.ClientSource_CLIENT_SOURCE_CONFIG,
	}
	for _, restriction := range entry.ScopeRestrictions {
		converted := &issuerv1.ScopeRestriction{Literals: restriction.Literals}
		if role := restriction.ClusterRole; role != nil {
			converted.ClusterRole = &issuerv1.ClusterRoleRestriction{
				RoleNames:       role.RoleNames,
				Namespaces:      role.Namespaces,
				AllowEscalation: role.AllowEscalation,
			}
		}
		client.ScopeRestrictions = append(client.ScopeRestrictions, converted)
	}
	return client
}

// revealSecrets reads the entry's secrets, from wherever the config says they are, into the client.
func revealSecrets(client *issuerv1.Client, entry config.Client) error {
	var problems []error
	for _, source := range append([]config.Secret{entry.Secret}, entry.AdditionalSecrets...) {
		secret, err := source.Reveal()
		problems = append(problems, err)
		if secret != "" {
			client.Secrets = append(client.Secrets, []byte(secret))
		}
	}
	return errors.Join(problems...)
}

// inherit gives a config entry that names a built-in client each setting that the entry does not mention.
func inherit(client, builtIn *issuerv1.Client, at config.Cursor) {
	message := client.ProtoReflect()
	for field, value := range builtIn.ProtoReflect().Range {
		if field.Name() == "redirect_uris" {
			// These are added whenever the client is read.
			continue
		}
		// A key that is set to false or zero does not show in the message, so the config is asked too.
		mentioned := message.Has(field) || at.At(configKey(string(field.Name()))).IsSet()
		if !mentioned {
			message.Set(field, value)
		}
	}
}

// asConfigProblems restates the violations of a Client message under the keys and lines of its config entry.
func asConfigProblems(err error, at config.Cursor) error {
	if err == nil {
		return nil
	}
	var problems []error
	for _, violation := range fault.From(err).Violations {
		problems = append(problems, at.At(configKey(violation.GetField())).Problem("%s", violation.GetDescription()))
	}
	return errors.Join(problems...)
}

// irregularConfigKeys has the fields whose config key is not their JSON name.
var irregularConfigKeys = map[string]string{
	"redirect_uris":             "redirectURIs",
	"post_logout_redirect_uris": "postLogoutRedirectURIs",
	"backchannel_logout_uri":    "backchannelLogoutURI",
	"require_pkce":              "requirePKCE",
	"secrets":                   "secret",
}

// configKey turns the path of a Client field, such as redirect_uris[1], into its key in the config.
func configKey(fieldPath string) string {
	if fieldPath == "metadata.name" {
		return "name"
	}
	name := fieldPath
	if end := strings.IndexAny(fieldPath, ".["); end >= 0 {
		name = fieldPath[:end]
	}
	if key, ok := irregularConfigKeys[name]; ok {
		return key
	}
	fields := (*issuerv1.Client)(nil).ProtoReflect().Descriptor().Fields()
	if field := fields.ByName(protoreflect.Name(name)); field != nil {
		return field.JSONName()
	}
	return name
}
