{{/* Cut so that the longest suffix still fits in a label's 63 characters. */}}
{{- define "smcp.name" -}}
{{- $name := ternary .Release.Name (printf "%s-smcp" .Release.Name) (contains "smcp" .Release.Name) -}}
{{ .Values.fullnameOverride | default $name | replace "." "-" | trunc 53 | trimSuffix "-" }}
{{- end -}}

{{- define "smcp.releaseLabels" -}}
app.kubernetes.io/name: smcp
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end -}}

{{/* The component keeps the migration's pod out of the Services and the budget. */}}
{{- define "smcp.selector" -}}
{{ include "smcp.releaseLabels" . }}
app.kubernetes.io/component: gateway
{{- end -}}

{{/* Takes root, and optionally a suffix for the name and more labels. */}}
{{- define "smcp.metadata" -}}
name: {{ printf "%s%s" (include "smcp.name" .root) (.suffix | default "") | quote }}
namespace: {{ quote .root.Release.Namespace }}
labels:
  {{- include "smcp.releaseLabels" .root | nindent 2 }}
  app.kubernetes.io/version: {{ quote .root.Chart.AppVersion }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
  {{- with .labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end -}}

{{- define "smcp.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (include "smcp.name" .) }}
{{- end -}}

{{/* A JSON list of all that clients may call the gateway, besides loopback names. */}}
{{- define "smcp.hosts" -}}
{{- $hosts := list -}}
{{- $name := include "smcp.name" . -}}
{{- range ternary (list $name (printf "%s-admin" $name)) (list $name) .Values.admin.expose -}}
  {{- $qualified := printf "%s.%s" . $.Release.Namespace -}}
  {{- $hosts = concat $hosts (list . $qualified (printf "%s.svc" $qualified) (printf "%s.svc.%s" $qualified $.Values.clusterDomain)) -}}
{{- end -}}
{{ concat $hosts .Values.hosts | uniq | toJson }}
{{- end -}}
