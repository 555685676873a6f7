{{- /*
Refuses an unknown name under spec.config, or a cluster's spec.template.config. The CRD cannot: its rules may not walk a map of untyped values.
A name that a store already has is let through, so that nothing keeps a store from being changed or deleted.
*/}}
{{- $name := print (include "durablestore.name" .) "-config-names" }}
{{- $remedy := "is not a setting that a store can be given; correct the name or remove it" }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "durablestore.labels" . | nindent 4 }}
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [durablestore.io]
        apiVersions: [v1]
        resources: [durablestores, durablestoreclusters]
        operations: [CREATE, UPDATE]
  variables:
    - name: field
      expression: "dyn(object.spec).?template.hasValue() ? 'spec.template.config.' : 'spec.config.'"
    - name: spec
      expression: dyn(object.spec).?template.orValue(dyn(object.spec))
    - name: oldSpec
      expression: "oldObject == null ? dyn({}) : dyn(oldObject.spec).?template.orValue(dyn(oldObject.spec))"
    - name: known
      expression: {{ .Files.Get "files/config-names.txt" | trim | splitList "\n" | toJson | quote }}
    - name: unknown
      expression: >-
        dyn(variables.spec).?config.orValue({}).filter(name,
          !(name.trim().lowerAscii() in variables.known)
          && !dyn(variables.oldSpec).?config[?name].hasValue())
  validations:
    - expression: size(variables.unknown) == 0
      messageExpression: "variables.field + string(variables.unknown[0]) + ' {{ $remedy }}'"
      # For a name with a line break, which a message may not have.
      message: a name under spec.config {{ $remedy }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "durablestore.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
