apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: durablestore
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/durablestore.git # your copy of this repository
    targetRevision: main
    path: charts/durablestore-operator
    helm:
      valuesObject:
        image: { repository: registry.example.com/durablestore }
  destination: { name: in-cluster, namespace: durablestore-system }
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: orders
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/durablestore.git
    targetRevision: main
    path: docs/examples/kustomize/production
  destination: { name: in-cluster, namespace: shop }
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    syncOptions: [CreateNamespace=true]
    retry: { limit: 10 } # the first try may come before the CRDs
