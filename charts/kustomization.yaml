# The operator and its CRDs as a base for Kustomize. docs/examples/kustomize/operator gives it its namespace and image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - durablestore-operator/files/durablestorebackups.yaml
  - durablestore-operator/files/durablestoreclusters.yaml
  - durablestore-operator/files/durablestores.yaml
  - without-helm.yaml

# Pruning a CRD would delete every store.
patches:
  - target: { kind: CustomResourceDefinition }
    patch: |
      kind: CustomResourceDefinition
      metadata:
        name: any
        annotations:
          argocd.argoproj.io/sync-options: Prune=false,Delete=false
          kustomize.toolkit.fluxcd.io/prune: disabled
