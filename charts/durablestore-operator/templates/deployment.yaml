{{- /* A preference, so that one node is enough. The pods that an update replaces do not count. */}}
{{- $others := dict "labelSelector" (dict "matchLabels" (include "durablestore.selector" . | fromYaml)) "matchLabelKeys" (list "pod-template-hash") }}
{{- $apart := list }}
{{- range $key, $weight := dict "kubernetes.io/hostname" 100 "topology.kubernetes.io/zone" 50 }}
{{- $apart = append $apart (dict "weight" $weight "podAffinityTerm" (merge (dict "topologyKey" $key) $others)) }}
{{- end }}
{{- $affinity := deepCopy (.Values.affinity | default dict) }}
{{- if not (hasKey $affinity "podAntiAffinity") }}
{{- $_ := set $affinity "podAntiAffinity" (dict "preferredDuringSchedulingIgnoredDuringExecution" $apart) }}
{{- end -}}

apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "durablestore.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "durablestore.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "durablestore.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "durablestore.labels" . | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      serviceAccountName: {{ include "durablestore.name" . }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{- toYaml $affinity | nindent 8 }}
      priorityClassName: {{ .Values.priorityClassName | quote }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: operator
          image: {{ include "durablestore.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [operator, run]
          args:
            - {{ print "--default-image=" (.Values.engineImage | default (include "durablestore.image" .)) | quote }}
            - --log-level={{ .Values.logLevel }}
            {{- if .Values.engineImage }}
            - --foreign-default-image
            {{- end }}
            {{- range .Values.namespaces }}
            - --namespace={{ . }}
            {{- end }}
          ports:
            - { name: http, containerPort: 8080 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
