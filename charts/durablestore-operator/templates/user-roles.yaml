{{- /* Whoever may view or edit a namespace's workloads may do the same with its stores. */}}
{{- range $role, $verbs := dict "view" (list "get" "list" "watch") "edit" (list "create" "update" "patch" "delete") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: durablestore-{{ $role }}
  labels:
    {{- include "durablestore.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [durablestore.io]
    resources: [durablestores, durablestorebackups, durablestoreclusters]
    verbs: {{ toJson $verbs }}
  - apiGroups: [durablestore.io]
    resources: [durablestores/scale, durablestoreclusters/scale]
    verbs: {{ eq $role "view" | ternary (list "get") (list "update" "patch") | toJson }}
  {{- if eq $role "view" }}
  # For the plugin to tell whether an operator runs. It takes a binding for the whole cluster.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [durablestore-operator]
    verbs: [list]
  {{- end }}
{{- end }}
