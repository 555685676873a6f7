{{- define "durablestore.storeRules" -}}
# Only the finalizer of `deletionPolicy: Delete` is patched.
- apiGroups: [durablestore.io]
  resources: [durablestoreclusters]
  verbs: [get, list, watch, patch]
# The same holds for a store, unless it is a shard of a cluster.
- apiGroups: [durablestore.io]
  resources: [durablestores]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [durablestore.io]
  resources: [durablestores/status, durablestoreclusters/status]
  verbs: [patch]
# Of these, the operator deletes the Secret of a removed user, the Services of a removed shard, and what a
# cluster leaves under `deletionPolicy: Delete`. OpenShift also asks for that right before it lets an
# object's owner be changed.
- apiGroups: [""]
  resources: [configmaps, secrets, services]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
# For the user IDs that OpenShift assigns to a namespace.
- apiGroups: [""]
  resources: [namespaces]
  verbs: [get]
- apiGroups: [""]
  resources: [limitranges]
  verbs: [list]
- apiGroups: [""]
  resources: [pods/resize]
  verbs: [patch]
# A claim is deleted only if it holds nothing that is needed: it was never provisioned, its instance has been
# retired, or it served a restore that is over or starts again.
- apiGroups: [""]
  resources: [persistentvolumeclaims, pods]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [durablestore.io]
  resources: [durablestorebackups]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [durablestore.io]
  resources: [durablestorebackups/status]
  verbs: [patch]
- apiGroups: [snapshot.storage.k8s.io]
  resources: [volumesnapshots]
  verbs: [list, create, patch, delete]
- apiGroups: [batch]
  resources: [jobs]
  verbs: [list, create, delete]
# The archiver, and the feed of a standby.
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, create, patch, delete]
- apiGroups: [networking.k8s.io]
  resources: [networkpolicies]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "durablestore.nodeRules" -}}
# To see where a crowded store has room to spread out.
- apiGroups: [""]
  resources: [nodes]
  verbs: [list, watch]
{{- end }}

{{- define "durablestore.leaseRules" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [durablestore-operator]
  verbs: [get, update]
{{- end }}

{{- $name := include "durablestore.name" . }}
{{- $forStores := include "durablestore.storeRules" . }}
{{- $roles := list (dict "name" $name "namespace" .Release.Namespace "rules" (include "durablestore.leaseRules" .)) }}
{{- range .Values.namespaces }}
{{- $roles = append $roles (dict "name" (print $name "-stores") "namespace" . "rules" $forStores) }}
{{- else }}
{{- $roles = append $roles (dict "name" $name "rules" (print $forStores "\n" (include "durablestore.nodeRules" .))) }}
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "durablestore.labels" . | nindent 4 }}
{{- range $roles }}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "durablestore.labels" $ | nindent 4 }}
rules: {{- .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "durablestore.labels" $ | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ .name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ $.Release.Namespace | quote }} }
{{- end }}
