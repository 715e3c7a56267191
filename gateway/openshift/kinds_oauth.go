package openshift

import (
	"context"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// These are the kinds of oauth.openshift.io, which token-issuer stores.

func clients(issuer issuerv1.TokenIssuerServiceClient) resource[*issuerv1.Client, *kube.Client] {
	return resource[*issuerv1.Client, *kube.Client]{
		Kind:        kube.Clients,
		checkUpdate: checkSecrets,
		get: func(ctx context.Context, name string) (*issuerv1.Client, error) {
			return issuer.GetClient(ctx, &issuerv1.GetClientRequest{Name: name})
		},
		list: func(ctx context.Context, options listOptions) (*paging.Page[*issuerv1.Client], error) {
			reply, err := issuer.ListClients(ctx, &issuerv1.ListClientsRequest{
				PageSize:      options.pageSize,
				PageToken:     options.pageToken,
				LabelSelector: options.labelSelector,
				FieldSelector: options.fieldSelector,
			})
			if err != nil {
				return nil, err
			}
			return newPage(reply.GetClients(), reply.GetNextPageToken()), nil
		},
		create: func(ctx context.Context, client *issuerv1.Client, dryRun bool) (*issuerv1.Client, error) {
			return issuer.CreateClient(ctx, &issuerv1.CreateClientRequest{Client: client, ValidateOnly: dryRun})
		},
		update: func(ctx context.Context, client *issuerv1.Client, dryRun bool) (*issuerv1.Client, error) {
			return issuer.UpdateClient(ctx, &issuerv1.UpdateClientRequest{Client: client, ValidateOnly: dryRun})
		},
		delete: func(ctx context.Context, name string, options deleteOptions) error {
			_, err := issuer.DeleteClient(ctx, &issuerv1.DeleteClientRequest{
				Name:          name,
				Preconditions: options.preconditions,
				ValidateOnly:  options.dryRun,
			})
			return err
		},
	}
}

// checkSecrets refuses an update that looks like adding a secret, and would drop the one in use.
func checkSecrets(client *kube.Client) error {
	if client.Secret == "" && len(client.AdditionalSecrets) > 0 {
		return fault.Invalid("additionalSecrets", "the secrets given replace all the stored ones, so give secret too")
	}
	return nil
}

func tokens(issuer issuerv1.TokenIssuerServiceClient) resource[*issuerv1.Token, *kube.Token] {
	return resource[*issuerv1.Token, *kube.Token]{
		Kind:         kube.Tokens,
		namedByToken: true,
		get: func(ctx context.Context, name string) (*issuerv1.Token, error) {
			return issuer.GetToken(ctx, &issuerv1.GetTokenRequest{Name: name})
		},
		list: func(ctx context.Context, options listOptions) (*paging.Page[*issuerv1.Token], error) {
			reply, err := issuer.ListTokens(ctx, &issuerv1.ListTokensRequest{
				PageSize:      options.pageSize,
				PageToken:     options.pageToken,
				LabelSelector: options.labelSelector,
				FieldSelector: options.fieldSelector,
			})
			if err != nil {
				return nil, err
			}
			return newPage(reply.GetTokens(), reply.GetNextPageToken()), nil
		},
		delete: func(ctx context.Context, name string, options deleteOptions) error {
			_, err := issuer.DeleteToken(ctx, &issuerv1.DeleteTokenRequest{
				Name:          name,
				Preconditions: options.preconditions,
				ValidateOnly:  options.dryRun,
			})
			return err
		},
	}
}

// ownTokens are the caller's own tokens. token-issuer keeps everyone but an administrator to those, and this resource
// does the same for an administrator.
func ownTokens(issuer issuerv1.TokenIssuerServiceClient, mapper selfGetter) resource[*issuerv1.Token, *kube.Token] {
	all := tokens(issuer)
	checkOwner := func(ctx context.Context, name string) error {
		self, err := mapper.GetSelf(ctx, &mapperv1.GetSelfRequest{})
		if fault.Is(err, fault.CallerNotAllowed) {
			// A token whose scopes do not allow GetSelf is no administrator's, and may still revoke itself.
			return nil
		}
		if err != nil {
			return err
		}
		if !self.GetAdministrator() {
			return nil
		}
		token, err := all.get(ctx, name)
		if err != nil {
			return err
		}
		if token.GetPrincipal().GetName() != self.GetUser().GetMetadata().GetName() {
			return fault.New(fault.NotFound, "there is no token of that name")
		}
		return nil
	}
	return resource[*issuerv1.Token, *kube.Token]{
		Kind:         kube.OwnTokens,
		namedByToken: true,
		get: func(ctx context.Context, name string) (*issuerv1.Token, error) {
			if err := checkOwner(ctx, name); err != nil {
				return nil, err
			}
			return all.get(ctx, name)
		},
		list: func(ctx context.Context, options listOptions) (*paging.Page[*issuerv1.Token], error) {
			reply, err := issuer.ListTokens(ctx, &issuerv1.ListTokensRequest{
				Own:           true,
				PageSize:      options.pageSize,
				PageToken:     options.pageToken,
				LabelSelector: options.labelSelector,
				FieldSelector: options.fieldSelector,
			})
			if err != nil {
				return nil, err
			}
			return newPage(reply.GetTokens(), reply.GetNextPageToken()), nil
		},
		delete: func(ctx context.Context, name string, options deleteOptions) error {
			if err := checkOwner(ctx, name); err != nil {
				return err
			}
			return all.delete(ctx, name, options)
		},
	}
}

func grants(issuer issuerv1.TokenIssuerServiceClient) resource[*issuerv1.Grant, *kube.Grant] {
	return resource[*issuerv1.Grant, *kube.Grant]{
		Kind: kube.Grants,
		get: func(ctx context.Context, name string) (*issuerv1.Grant, error) {
			return issuer.GetGrant(ctx, &issuerv1.GetGrantRequest{Name: name})
		},
		list: func(ctx context.Context, options listOptions) (*paging.Page[*issuerv1.Grant], error) {
			reply, err := issuer.ListGrants(ctx, &issuerv1.ListGrantsRequest{
				PageSize:      options.pageSize,
				PageToken:     options.pageToken,
				LabelSelector: options.labelSelector,
				FieldSelector: options.fieldSelector,
			})
			if err != nil {
				return nil, err
			}
			return newPage(reply.GetGrants(), reply.GetNextPageToken()), nil
		},
		create: func(ctx context.Context, grant *issuerv1.Grant, dryRun bool) (*issuerv1.Grant, error) {
			return issuer.CreateGrant(ctx, &issuerv1.CreateGrantRequest{Grant: grant, ValidateOnly: dryRun})
		},
		update: func(ctx context.Context, grant *issuerv1.Grant, dryRun bool) (*issuerv1.Grant, error) {
			return issuer.UpdateGrant(ctx, &issuerv1.UpdateGrantRequest{Grant: grant, ValidateOnly: dryRun})
		},
		delete: func(ctx context.Context, name string, options deleteOptions) error {
			_, err := issuer.DeleteGrant(ctx, &issuerv1.DeleteGrantRequest{
				Name:          name,
				Preconditions: options.preconditions,
				ValidateOnly:  options.dryRun,
			})
			return err
		},
	}
}
