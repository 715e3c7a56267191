package resource

import (
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/timestamppb"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// maxMetadataBytes is Kubernetes' limit on the size of annotations. Here labels count towards it too.
const maxMetadataBytes = 256 << 10

// Object is any resource.
type Object interface {
	GetMetadata() *commonv1.ObjectMeta
}

// NewMeta returns the metadata to store for a new resource, with a new UID. It takes the labels and annotations from
// given, which may be nil.
func NewMeta(name string, given *commonv1.ObjectMeta, now time.Time) *commonv1.ObjectMeta {
	return &commonv1.ObjectMeta{
		Name:        name,
		Uid:         uuid.NewString(),
		CreateTime:  timestamppb.New(now),
		Labels:      given.GetLabels(),
		Annotations: given.GetAnnotations(),
	}
}

// ImportedMeta is like NewMeta, but keeps the UID and the creation time of given if it has them.
func ImportedMeta(name string, given *commonv1.ObjectMeta, now time.Time) *commonv1.ObjectMeta {
	meta := NewMeta(name, given, now)
	if given.GetUid() != "" {
		meta.Uid = given.GetUid()
	}
	if given.GetCreateTime().IsValid() {
		meta.CreateTime = given.GetCreateTime()
	}
	return meta
}

// UpdatedMeta returns the stored metadata with the labels and annotations of given.
func UpdatedMeta(stored, given *commonv1.ObjectMeta) *commonv1.ObjectMeta {
	return &commonv1.ObjectMeta{
		Name:        stored.GetName(),
		Uid:         stored.GetUid(),
		CreateTime:  stored.GetCreateTime(),
		Labels:      given.GetLabels(),
		Annotations: given.GetAnnotations(),
	}
}

// WithVersion sets the object's resource version, and returns the object. The version is etcd's revision of the record,
// so it is not stored in the record itself.
func WithVersion[T Object](object T, revision store.Revision) T {
	if meta := object.GetMetadata(); meta != nil && revision != 0 {
		meta.ResourceVersion = revision.String()
	}
	return object
}

// Reference returns the resource's name and UID.
func Reference(object Object) *commonv1.ObjectReference {
	meta := object.GetMetadata()
	return &commonv1.ObjectReference{Name: meta.GetName(), Uid: meta.GetUid()}
}

// CheckMeta applies Kubernetes' rules for labels and annotations.
func CheckMeta(v *fault.Violations, meta *commonv1.ObjectMeta) {
	size := 0
	for key, value := range meta.GetLabels() {
		size += len(key) + len(value)
		problems := slices.Concat(validation.IsQualifiedName(key), validation.IsValidLabelValue(value))
		for _, problem := range problems {
			v.Addf("metadata.labels", "%q: %s", key, problem)
		}
	}
	for key, value := range meta.GetAnnotations() {
		size += len(key) + len(value)
		for _, problem := range validation.IsQualifiedName(strings.ToLower(key)) {
			v.Addf("metadata.annotations", "%q: %s", key, problem)
		}
	}
	if size > maxMetadataBytes {
		v.Addf("metadata", "labels and annotations may not be over %d KiB together", maxMetadataBytes>>10)
	}
}
