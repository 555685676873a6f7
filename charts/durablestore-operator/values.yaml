# One image holds both the operator and the engine.
image:
  repository: durablestore
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# Pull secrets for the operator's pods. A store has its own, in spec.imagePullSecrets.
imagePullSecrets: []

# The image of new stores that name none. Empty means the operator's own.
engineImage: ""

# The namespaces whose stores the operator serves. It then has a Role in each, and no rights in any other.
# They must exist. Empty means all of them.
namespaces: []

# One operator is the leader, and another takes over within 10 seconds of its loss. While no operator runs,
# stores go on serving, but none fails over.
replicas: 2

# error, warn, info or debug
logLevel: info

crds:
  # Turn off to apply the CRDs yourself. Uninstalling the chart never removes them.
  install: true

# The pod monitors and the alerts need the Prometheus Operator's CRDs. Each `labels` holds the labels by which
# Prometheus or Grafana finds that object.
monitoring:
  # Scrapes the operator and every store.
  podMonitor:
    enabled: false
    labels: {}
  rules:
    enabled: false
    labels: {}
    # Allow for the longest gap between two backups of a store, and for the time that one takes.
    maxBackupAgeHours: 26
    # The names of alerts to leave out.
    disabled: []
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }

resources:
  requests: { cpu: 20m, memory: 64Mi }
  limits: { memory: 256Mi }

podAnnotations: {}
nodeSelector: {}
tolerations: []
# Unless it has a podAntiAffinity, the operators prefer different nodes and zones.
affinity: {}
priorityClassName: ""
