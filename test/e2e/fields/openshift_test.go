package fields

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/kube"
)

// The OpenShift objects are also what the command prints with -o yaml, exports and imports.

func TestOpenShiftObjectHasEveryClientField(t *testing.T) {
	t.Parallel()
	full := roundTrip(t, kube.Clients, fullClient())
	minimal := roundTrip(t, kube.Clients, minimalClient())
	assertCarriesEveryField(t, full, minimal, exemptions{
		"secrets": "An object can set a secret but never shows one. Package kube tests that direction.",
		"source":  "The server sets it, and OpenShift's object has no such field.",
	})
}

func TestOpenShiftObjectHasEveryUserField(t *testing.T) {
	t.Parallel()
	full := roundTrip(t, kube.Users, fullUser())
	minimal := roundTrip(t, kube.Users, minimalUser())
	assertCarriesEveryField(t, full, minimal, exemptions{})
}

// roundTrip converts a message to its OpenShift object's JSON and back, as a GET followed by a PUT does.
func roundTrip[M proto.Message, O kube.Object](t *testing.T, kind kube.Kind[M, O], message M) sample {
	t.Helper()
	text, err := json.Marshal(kind.Encode(message))
	require.NoError(t, err)
	object := kind.New()
	require.NoError(t, json.Unmarshal(text, object))
	decoded, err := kind.Decode(object)
	require.NoError(t, err)
	return sample{want: message, got: decoded}
}
