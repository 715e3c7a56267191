package respond

import (
	"net/http"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

var statusReasons = map[int]metav1.StatusReason{
	http.StatusBadRequest:            metav1.StatusReasonBadRequest,
	http.StatusUnauthorized:          metav1.StatusReasonUnauthorized,
	http.StatusForbidden:             metav1.StatusReasonForbidden,
	http.StatusNotFound:              metav1.StatusReasonNotFound,
	http.StatusRequestEntityTooLarge: metav1.StatusReasonRequestEntityTooLarge,
	http.StatusTooManyRequests:       metav1.StatusReasonTooManyRequests,
	http.StatusInternalServerError:   metav1.StatusReasonInternalError,
	http.StatusServiceUnavailable:    metav1.StatusReasonServiceUnavailable,
}

// KubeStatus writes a Kubernetes Status, whose code is also the response's.
func KubeStatus(w http.ResponseWriter, status metav1.Status) {
	status.TypeMeta = metav1.TypeMeta{Kind: "Status", APIVersion: "v1"}
	status.Status = metav1.StatusFailure
	if status.Code == http.StatusOK {
		status.Status = metav1.StatusSuccess
	}
	JSON(w, int(status.Code), status)
}

// KubeStatus writes err as a Kubernetes Status.
func (e Errors) KubeStatus(w http.ResponseWriter, r *http.Request, err error) {
	failure := e.Prepare(w, r, err)
	KubeStatus(w, metav1.Status{
		Code:    int32(failure.Status), //nolint:gosec // An HTTP status fits.
		Reason:  statusReasons[failure.Status],
		Message: failure.Message,
		Details: &metav1.StatusDetails{},
	})
}
