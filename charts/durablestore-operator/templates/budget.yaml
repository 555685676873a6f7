{{- /* A lone operator holds up no drain, as waiting would not bring it a standby. */}}
{{- if gt (int .Values.replicas) 1 }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "durablestore.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "durablestore.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "durablestore.selector" . | nindent 6 }}
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
{{- end }}
