{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "smcp.serviceAccount" . | quote }}
  {{- omit (include "smcp.metadata" (dict "root" .) | fromYaml) "name" | toYaml | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
{{- if and .Values.rbac.create (include "smcp.shape" . | fromYaml).tokenReview }}
{{- /* These have no namespace, so their name has it. */}}
{{- $name := printf "smcp:%s:%s" .Release.Namespace (include "smcp.name" .) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "smcp.releaseLabels" . | nindent 4 }}
rules:
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "smcp.releaseLabels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "smcp.serviceAccount" . | quote }}, namespace: {{ quote .Release.Namespace }}}
{{- end }}
