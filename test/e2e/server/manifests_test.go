package server

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/kubernetes/scheme"
	"sigs.k8s.io/yaml"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const manifestsDir = "../../../deploy/kubernetes/"

// readManifests decodes each object strictly, and files it under "Kind/name".
func readManifests(t *testing.T) map[string]runtime.Object {
	t.Helper()
	var kustomization struct{ Resources []string }
	require.NoError(t, yaml.Unmarshal([]byte(h.ReadFile(t, manifestsDir+"kustomization.yaml")), &kustomization))
	files, err := filepath.Glob(manifestsDir + "*.yaml")
	require.NoError(t, err)
	require.Len(t, files, len(kustomization.Resources)+2, "all but the config and the kustomization are resources")

	decoder := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()
	objects := map[string]runtime.Object{}
	for _, file := range kustomization.Resources {
		for document := range strings.SplitSeq(h.ReadFile(t, manifestsDir+file), "\n---\n") {
			object, kind, err := decoder.Decode([]byte(document), nil, nil)
			require.NoError(t, err, file)
			objects[kind.Kind+"/"+object.(interface{ GetName() string }).GetName()] = object
		}
	}
	return objects
}

func TestKubernetesManifests(t *testing.T) {
	t.Parallel()
	objects := readManifests(t)
	config := h.ReadFile(t, manifestsDir+"config.yaml")
	for _, part := range pki.Parts() {
		name := string(part)
		pod := objects["Deployment/"+name].(*appsv1.Deployment).Spec.Template
		service := objects["Service/"+name].(*corev1.Service).Spec
		container := pod.Spec.Containers[0]
		budget := objects["PodDisruptionBudget/"+name].(*policyv1.PodDisruptionBudget).Spec
		for _, selector := range []map[string]string{service.Selector, budget.Selector.MatchLabels} {
			assert.NotEmpty(t, selector, name)
			assert.Subset(t, pod.Labels, selector, name)
		}
		assert.True(t, *pod.Spec.SecurityContext.RunAsNonRoot, name)
		assert.Equal(t, "sekisho-"+name, pod.Spec.Volumes[1].Secret.SecretName)
		assert.Equal(t, "/readyz", container.ReadinessProbe.HTTPGet.Path, name)
		assert.Equal(t, "/healthz", container.LivenessProbe.HTTPGet.Path, name)
		// With --help the flags are parsed and nothing is served.
		h.CLI(t, container.Args...).With("--help").Output(t)
		if part != pki.Gateway {
			assert.Equal(t, corev1.ClusterIPNone, service.ClusterIP, name)
			flag := slices.Index(container.Args, "--grpc-listen")
			require.NotEqual(t, -1, flag, name)
			listen := container.Args[flag+1]
			assert.Contains(t, config, "dns:///"+name+listen)
		}
	}
	target := objects["HorizontalPodAutoscaler/token-issuer"].(*autoscalingv2.HorizontalPodAutoscaler).Spec.ScaleTargetRef
	scaled := objects[target.Kind+"/"+target.Name].(*appsv1.Deployment)
	assert.Nil(t, scaled.Spec.Replicas, "each apply would undo the autoscaler's work")

	s := h.Prepare(t, h.Setup{})
	s.WriteFile(t, "config.yaml", config)
	h.CLI(t, "config", "check", s.ConfigFile()).Output(t)
}
