# List this folder under `components` in the kustomization that installs Argo CD.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: argocd-cm
    behavior: merge
    options: { disableNameSuffixHash: true }
    files:
      - resource.customizations.health.durablestore.io_DurableStore=health.lua
      - resource.customizations.health.durablestore.io_DurableStoreBackup=health.lua
      - resource.customizations.health.durablestore.io_DurableStoreCluster=health.lua
