package openshift

import (
	"context"
	"net/http"
	"slices"

	"google.golang.org/grpc"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/gateway/internal/credentials"
	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/kube"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

const authenticationGroup = "authentication.k8s.io"

// selfGetter is the part of identity-mapper that says who the caller is.
type selfGetter interface {
	GetSelf(context.Context, *mapperv1.GetSelfRequest, ...grpc.CallOption) (*mapperv1.GetSelfResponse, error)
}

// authenticatedGroups adds the group that Kubernetes gives everyone it knows.
func authenticatedGroups(self *mapperv1.GetSelfResponse) []string {
	all := slices.Concat(self.GetGroups(), []string{"system:authenticated"})
	slices.Sort(all)
	return all
}

// getSelf serves users/~, which is the caller's own User.
func (a *API) getSelf(c *call) error {
	self, err := a.mapper.GetSelf(c.asCaller(), &mapperv1.GetSelfRequest{})
	if err != nil {
		return err
	}
	user := kube.Users.Encode(self.GetUser())
	user.Groups = authenticatedGroups(self)
	writeObject(c, http.StatusOK, kube.Users, self.GetUser(), user)
	return nil
}

type selfSubjectReview struct {
	metav1.TypeMeta `json:",inline"`
	Status          selfSubjectReviewStatus `json:"status"`
}

type selfSubjectReviewStatus struct {
	UserInfo userInfo `json:"userInfo"`
}

type userInfo struct {
	Username string   `json:"username"`
	UID      string   `json:"uid,omitempty"`
	Groups   []string `json:"groups"`
}

// reviewSelf serves SelfSubjectReview. It leaves the body unread: that says nothing, and oc sends it as protobuf.
func (a *API) reviewSelf(w http.ResponseWriter, r *http.Request) error {
	self, err := a.mapper.GetSelf(credentials.AsCaller(r), &mapperv1.GetSelfRequest{})
	if err != nil {
		return err
	}
	metadata := self.GetUser().GetMetadata()
	respond.JSON(w, http.StatusCreated, selfSubjectReview{
		TypeMeta: metav1.TypeMeta{Kind: "SelfSubjectReview", APIVersion: groupRoot(authenticationGroup).apiVersion},
		Status: selfSubjectReviewStatus{
			UserInfo: userInfo{Username: metadata.GetName(), UID: metadata.GetUid(), Groups: authenticatedGroups(self)},
		},
	})
	return nil
}
