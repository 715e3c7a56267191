package server

import (
	"path/filepath"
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
	require.Len(t, files, len(kustomization.Resources)+2, "every file but the config and the kustomization is a resource")

	decoder, objects := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer(), map[string]runtime.Object{}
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
	objects, config := readManifests(t), h.ReadFile(t, manifestsDir+"config.yaml")
	for _, part := range pki.Parts() {
		name := string(part)
		pod := objects["Deployment/"+name].(*appsv1.Deployment).Spec.Template
		service, container := objects["Service/"+name].(*corev1.Service).Spec, pod.Spec.Containers[0]
		assert.Subset(t, pod.Labels, service.Selector, name)
		assert.Subset(t, pod.Labels, objects["PodDisruptionBudget/"+name].(*policyv1.PodDisruptionBudget).Spec.Selector.MatchLabels, name)
		assert.True(t, *pod.Spec.SecurityContext.RunAsNonRoot, name)
		assert.Equal(t, "sekisho-"+name, pod.Spec.Volumes[1].Secret.SecretName)
		assert.Equal(t, "/readyz", container.ReadinessProbe.HTTPGet.Path, name)
		assert.Equal(t, "/healthz", container.LivenessProbe.HTTPGet.Path, name)
		// With --help the flags are parsed and nothing is served.
		h.CLI(t, container.Args...).With("--help").Output(t)
		if part != pki.Gateway {
			assert.Equal(t, corev1.ClusterIPNone, service.ClusterIP, name)
			assert.Contains(t, config, "dns:///"+name+container.Args[len(container.Args)-3])
		}
	}
	target := objects["HorizontalPodAutoscaler/token-issuer"].(*autoscalingv2.HorizontalPodAutoscaler).Spec.ScaleTargetRef
	assert.Nil(t, objects[target.Kind+"/"+target.Name].(*appsv1.Deployment).Spec.Replicas, "each apply would undo the autoscaler's work")

	s := h.Prepare(t, h.Setup{})
	s.WriteFile(t, "config.yaml", config)
	h.CLI(t, "config", "check", s.ConfigFile()).Output(t)
}
