package openid

import "slices"

// maxKeptClaimBytes keeps one long claim from making a session too large to store. An identity's fields are shorter.
const maxKeptClaimBytes = 2048

// session is what is kept of a login, for its rechecks.
//
// Providers leave out a claim that has no value, such as the groups of someone who is in none. But many also leave
// claims out of a refresh that they send at a login. So a claim counts as removed only when it is absent from a
// source that is known to carry it. Until then it keeps its last value.
type session struct {
	RefreshToken string `json:"refresh_token"`
	Subject      string `json:"sub"`
	// Profile has the last value of each claim that is used, apart from groups.
	Profile Claims `json:"profile"`
	// GroupsClaims are the groups claims that last had a value. The values themselves may be very long.
	GroupsClaims []string `json:"groups_claims,omitempty"`
	// InUserInfo and InRefreshedIDToken are the claims that each source has been seen to carry.
	InUserInfo         []string `json:"in_userinfo,omitempty"`
	InRefreshedIDToken []string `json:"in_refreshed_id_token,omitempty"`
}

// usedClaims names the claims that a session follows.
type usedClaims struct {
	profile []string
	groups  []string
}

// answer is what the provider says at one login or recheck. A source that it did not send is nil.
type answer struct {
	idToken  Claims
	userInfo Claims
}

func (a answer) has(claim string) bool { return a.idToken.has(claim) || a.userInfo.has(claim) }

func newSession(refreshToken string, login answer, used usedClaims) session {
	s := session{RefreshToken: refreshToken, Subject: login.idToken.Text("sub")}
	s.update(login, used)
	// A login's ID token does not show what a refreshed one will carry.
	s.InRefreshedIDToken = nil
	return s
}

// covers reports whether an answer gives a claim's present value, or shows that it has none.
func (s *session) covers(a answer, claim string) bool {
	return a.has(claim) ||
		(a.userInfo != nil && slices.Contains(s.InUserInfo, claim)) ||
		(a.idToken != nil && slices.Contains(s.InRefreshedIDToken, claim))
}

// knowsGroups reports whether an answer covers every claim that the person's groups came from.
func (s *session) knowsGroups(a answer) bool {
	return !slices.ContainsFunc(s.GroupsClaims, func(claim string) bool { return !s.covers(a, claim) })
}

// complete returns an answer's claims, with the last values of those that it does not cover.
func (s *session) complete(a answer) Claims {
	carried := Claims{}
	for claim, value := range s.Profile {
		if !s.covers(a, claim) {
			carried[claim] = value
		}
	}
	latest := a.idToken.overriddenBy(a.userInfo)
	// overriddenBy takes an address that is not carried for a new one, and would drop its email_verified.
	if email := s.Profile.Text("email"); email != "" && email == latest.Text("email") {
		carried["email"] = s.Profile["email"]
	}
	return carried.overriddenBy(latest)
}

// update takes up an answer.
func (s *session) update(a answer, used usedClaims) {
	claims := s.complete(a)
	s.Profile = Claims{}
	for _, claim := range used.profile {
		if value := claims[claim]; !isBlank(value) && len(value) <= maxKeptClaimBytes {
			s.Profile[claim] = value
		}
	}
	if s.knowsGroups(a) {
		s.GroupsClaims = slices.DeleteFunc(slices.Clone(used.groups), func(claim string) bool { return !a.has(claim) })
	}
	s.noteSources(a, used)
}

// noteSources records which claims each source of an answer carries.
func (s *session) noteSources(a answer, used usedClaims) {
	for _, claim := range slices.Concat(used.profile, used.groups) {
		if a.userInfo.has(claim) && !slices.Contains(s.InUserInfo, claim) {
			s.InUserInfo = append(s.InUserInfo, claim)
		}
		if a.idToken.has(claim) && !slices.Contains(s.InRefreshedIDToken, claim) {
			s.InRefreshedIDToken = append(s.InRefreshedIDToken, claim)
		}
	}
}
