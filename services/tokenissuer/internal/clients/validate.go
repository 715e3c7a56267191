package clients

import (
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/resource"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// validate applies the rules for a client's settings that the .proto cannot state.
func validate(client *issuerv1.Client) error {
	var v fault.Violations
	name := client.GetMetadata().GetName()
	if len(validation.IsDNS1123Subdomain(name)) > 0 {
		v.Addf("metadata.name", `must be lower-case letters, digits, "-" and ".", at most 253, with a letter or digit at each end`)
	}
	resource.CheckMeta(&v, client.GetMetadata())
	validateRedirectURIs(&v, "redirect_uris", client.GetRedirectUris())
	validateRedirectURIs(&v, "post_logout_redirect_uris", client.GetPostLogoutRedirectUris())
	v.Check("backchannel_logout_uri", validateLogoutURI(client.GetBackchannelLogoutUri()))
	for _, restriction := range client.GetScopeRestrictions() {
		v.Check("scope_restrictions", validateRestriction(restriction))
	}
	if timeout := client.GetAccessTokenInactivityTimeoutSeconds(); timeout > 0 && timeout < config.MinInactivitySeconds {
		v.Addf("access_token_inactivity_timeout_seconds", "must be 0, for no timeout, or at least %d", config.MinInactivitySeconds)
	}
	if name == builtin.PersonalClient && client.GetAccessTokenMaxAgeSeconds() == 0 {
		v.Addf("access_token_max_age_seconds", "must be set, since it caps the lifetime of personal tokens")
	}
	return v.Err()
}

func validateRedirectURIs(v *fault.Violations, field string, uris []string) {
	for _, uri := range uris {
		if err := validateRedirectURI(uri); err != nil {
			v.Addf(field, "%q %v", uri, err)
		}
	}
}
