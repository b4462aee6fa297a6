{{- define "agent-example.labels" -}}
app.kubernetes.io/name: agent-example
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end -}}

{{- define "agent-example.metadata" -}}
name: {{ quote .Release.Name }}
namespace: {{ quote .Release.Namespace }}
labels:
  {{- include "agent-example.labels" . | nindent 2 }}
{{- end -}}
