# See docs/how-to/deploy-on-kubernetes.md. Each part needs a Secret, sekisho-<part>, with its folder of the data directory.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: sekisho
resources:
- gateway.yaml
- authenticator.yaml
- identity-mapper.yaml
- token-issuer.yaml
- user-agent-policy.yaml
- network.yaml
images:
- {name: sekisho, newName: registry.example.com/sekisho, newTag: dev}
configMapGenerator:
- name: sekisho-config
  files: [config.yaml]
  # Running pods take up an edit, so the name need not change.
  options: {disableNameSuffixHash: true}
