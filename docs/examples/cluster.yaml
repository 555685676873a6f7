apiVersion: durablestore.io/v1
kind: DurableStoreCluster
metadata:
  name: orders
spec:
  shards: 2
  template:
    resources:
      limits: { memory: 512Mi }
