# One image holds both the operator and the engine.
image:
  repository: durablestore
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# Pull secrets for the operator's pods. A store has its own, in spec.imagePullSecrets.
imagePullSecrets: []

# The engine's image for a new store that has no spec.image. Empty means the operator's own image.
engineImage: ""

# The namespaces whose stores the operator serves. The operator gets a Role in each, and no rights in any other.
# The namespaces must exist already. Empty means all namespaces.
namespaces: []

# How many operator pods to run. One is the leader, and another takes over within 10 seconds if the leader is lost.
# While no operator runs, stores go on serving, but none fails over.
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
    # Alerts when a store's last good backup is older than this. Allow for the longest gap between two backups,
    # and for the time that a backup takes.
    maxBackupAgeHours: 26
    # The names of alerts to leave out.
    disabled: []
  # Puts the dashboard in a ConfigMap, where Grafana's sidecar finds it.
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }

resources:
  requests: { cpu: 20m, memory: 64Mi }
  limits: { memory: 256Mi }

podAnnotations: {}
nodeSelector: {}
tolerations: []
# Unless this has a podAntiAffinity, the operator pods prefer different nodes and zones.
affinity: {}
priorityClassName: ""
