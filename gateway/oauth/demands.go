package oauth

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// demands are what OpenID Connect lets a client ask of the login itself.
type demands struct {
	// silent forbids any page.
	silent bool
	// maxAge is the oldest login that will do. It is negative when any will.
	maxAge time.Duration
}

func prompts(params url.Values) []string { return strings.Fields(params.Get("prompt")) }

func demandsOf(params url.Values) (demands, error) {
	asked := prompts(params)
	d := demands{silent: slices.Contains(asked, "none"), maxAge: -1}
	if params.Get("max_age") != "" {
		seconds, err := strconv.ParseUint(params.Get("max_age"), 10, 32)
		if err != nil {
			return d, fault.New(fault.InvalidArgument, "max_age must be a number of seconds")
		}
		d.maxAge = time.Duration(seconds) * time.Second
	}
	if slices.Contains(asked, "login") || slices.Contains(asked, "select_account") {
		d.maxAge = 0
	}
	usualMode := "query"
	if params.Get("response_type") == "token" {
		usualMode = "fragment"
	}
	switch {
	case d.silent && len(asked) > 1:
		return d, fault.New(fault.InvalidArgument, "prompt=none allows no other value")
	case cmp.Or(params.Get("response_mode"), usualMode) != usualMode:
		return d, fault.New(fault.InvalidArgument, "the only response_mode for this response_type is %s", usualMode)
	}
	// Ignoring a request object would mean acting on other parameters than the client meant.
	for _, name := range []string{"request", "request_uri"} {
		if params.Get(name) != "" {
			return d, fault.New(fault.InvalidArgument, "the parameter %s is not supported", name).With(codeKey, name+"_not_supported")
		}
	}
	return d, nil
}

// accepts reports whether a login is recent enough. One made by this very request always is.
func (d demands) accepts(who *commonv1.Login, fromSession bool, now time.Time) bool {
	return !fromSession || d.maxAge < 0 || d.maxAge > 0 && now.Sub(who.GetTime().AsTime()) <= d.maxAge
}

// withoutPrompts returns the parameters with which to come back once these prompts have been answered.
// Otherwise the page would be shown for ever.
func withoutPrompts(params url.Values, answered ...string) url.Values {
	next := maps.Clone(params)
	next.Del("prompt")
	if left := slices.DeleteFunc(prompts(params), func(prompt string) bool { return slices.Contains(answered, prompt) }); len(left) > 0 {
		next.Set("prompt", strings.Join(left, " "))
	}
	if slices.Contains(answered, "login") {
		next.Del("max_age")
	}
	return next
}
