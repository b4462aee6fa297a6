{{/* What the gateway's pods and the migration's have in common. */}}
{{- define "smcp.podSettings" -}}
automountServiceAccountToken: false
# A Service named smcp-… would add SMCP_… variables, which the gateway reads as settings.
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $key, $value := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ toYaml (dict $key $value) }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "smcp.containerSettings" -}}
image: {{ include "smcp.common.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
# So that `kubectl describe` shows why it would not start.
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
resources:
  {{- toYaml .Values.resources | nindent 2 }}
{{- end -}}
