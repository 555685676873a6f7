apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: shop
resources:
  - ../store

# Maps are merged. Kustomize does not know this kind, so a list such as `schedules` is replaced whole.
patches:
  - patch: |
      apiVersion: durablestore.io/v1
      kind: DurableStore
      metadata:
        name: orders
      spec:
        instances: 3
        storage: { size: 20Gi }
        resources:
          limits: { memory: 4Gi }
        backups:
          schedules:
            - { name: hourly, cron: "0 * * * *", keep: 48 }
