# One instance with a 1Gi volume of the default class, which syncs each write before acknowledging it.
apiVersion: durablestore.io/v1
kind: DurableStore
metadata:
  name: sessions
