// Package openid is the OpenID Connect provider. The GitLab and Google providers are built on it, through
// [Settings.OpenWith].
//
// A login by either grant, authorization code or password, takes the same steps in relyingParty.logIn (login.go):
//
//  1. find the provider's endpoints and keys, from the config or by discovery (discovery.go);
//  2. exchange the grant for tokens;
//  3. verify the ID token (idtoken.go);
//  4. add the claims from the userinfo endpoint, and read the identity from them (claims.go);
//  5. read the groups, which may take another request (groups.go).
//
// A recheck (recheck.go) takes them with a refresh token for the grant. Its answer may have fewer claims than a
// login's, so the last ones are kept with the token (session.go).
package openid
