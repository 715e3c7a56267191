package oauth

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
)

// The values of the parameter "prompt" (OpenID Connect Core, 3.1.2.1).
const (
	promptNone          = "none"
	promptLogin         = "login"
	promptConsent       = "consent"
	promptSelectAccount = "select_account"
)

// These answer prompt=none when a page would have to be shown.
var (
	errLoginRequired = withErrorCode("login_required",
		fault.New(fault.AccessDenied, "the user would have to log in"))
	errConsentRequired = withErrorCode("consent_required",
		fault.New(fault.AccessDenied, "the user would have to be asked"))
)

// promptOptions are what the parameters "prompt" and "max_age" ask of the login.
type promptOptions struct {
	// none is prompt=none, which forbids showing any page.
	none bool
	// maxAge is the age of the oldest session that will do, if hasMaxAge is set. Zero means that none will.
	maxAge    time.Duration
	hasMaxAge bool
}

func promptValues(params url.Values) []string { return strings.Fields(params.Get("prompt")) }

func parsePromptOptions(params url.Values) (promptOptions, error) {
	values := promptValues(params)
	options := promptOptions{none: slices.Contains(values, promptNone)}
	if text := params.Get("max_age"); text != "" {
		seconds, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return promptOptions{}, fault.New(fault.InvalidArgument, "max_age must be a number of seconds")
		}
		options.maxAge = time.Duration(seconds) * time.Second
		options.hasMaxAge = true
	}
	if slices.Contains(values, promptLogin) || slices.Contains(values, promptSelectAccount) {
		options.maxAge = 0
		options.hasMaxAge = true
	}
	if options.none && len(values) > 1 {
		return promptOptions{}, fault.New(fault.InvalidArgument, "prompt=none allows no other value")
	}
	return options, nil
}

func (o promptOptions) allowsSessionAge(age time.Duration) bool {
	if !o.hasMaxAge {
		return true
	}
	return o.maxAge > 0 && age <= o.maxAge
}

// afterLogin returns the parameters to come back with once the user has logged in. If they still asked for a login,
// the form would be shown for ever.
func afterLogin(params url.Values) url.Values {
	next := withoutPrompts(params, promptLogin, promptSelectAccount)
	next.Del("max_age")
	return next
}

// afterConsent is afterLogin for the consent page.
func afterConsent(params url.Values) url.Values {
	return withoutPrompts(params, promptConsent)
}

func withoutPrompts(params url.Values, answered ...string) url.Values {
	isAnswered := func(value string) bool { return slices.Contains(answered, value) }
	remaining := slices.DeleteFunc(promptValues(params), isAnswered)
	next := maps.Clone(params)
	next.Del("prompt")
	if len(remaining) > 0 {
		next.Set("prompt", strings.Join(remaining, " "))
	}
	return next
}
