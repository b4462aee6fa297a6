{{/*
The parts of a pod. Each takes this chart's own context: .Subcharts.smcp, if the dependency's alias is smcp.
*/}}

{{/* The first of initContainers. The containers after it start once the gateway is ready. */}}
{{- define "smcp-sidecar.container" -}}
{{- $v := .Values -}}
{{- include "smcp-sidecar.check" . -}}
- name: smcp
  restartPolicy: Always
  image: {{ include "smcp.common.image" . | quote }}
  imagePullPolicy: {{ $v.image.pullPolicy }}
  terminationMessagePolicy: FallbackToLogsOnError
  args: [serve]
  env:
    - {name: SMCP_CONFIG, value: /etc/smcp/smcp.yaml}
    {{- if $v.database.existingSecret }}
    - {name: SMCP_DATABASE_FILE, value: /run/smcp/secrets/database}
    {{- end }}
    {{- with $v.extraEnv }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with $v.extraEnvFrom }}
  envFrom:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  ports:
    - {name: smcp-metrics, containerPort: 7483}
  {{- range $probe, $path := dict "startup" "/readyz" "liveness" "/healthz" "readiness" "/readyz" }}
  {{ $probe }}Probe:
    {{- merge (dict "httpGet" (dict "path" $path "port" 7483)) (get $v.probes $probe | default dict) | toYaml | nindent 4 }}
  {{- end }}
  securityContext:
    {{- toYaml $v.securityContext | nindent 4 }}
  resources:
    {{- toYaml $v.resources | nindent 4 }}
  volumeMounts:
    - {name: smcp-config, mountPath: /etc/smcp, readOnly: true}
    - {name: smcp-data, mountPath: /var/lib/smcp}
    - {name: smcp-admin, mountPath: /run/smcp/admin}
    - {name: smcp-tmp, mountPath: /tmp}
    {{- if $v.database.existingSecret }}
    - {name: smcp-secrets, mountPath: /run/smcp/secrets, readOnly: true}
    {{- end }}
    {{- if or $v.policies.files $v.policies.existingConfigMap }}
    - {name: smcp-policies, mountPath: /run/smcp/policies, readOnly: true}
    {{- end }}
    {{- with $v.extraVolumeMounts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}

{{/* Items of volumes. Mount none of them in another container. */}}
{{- define "smcp-sidecar.volumes" -}}
{{- $v := .Values -}}
{{- $name := include "smcp-sidecar.name" . -}}
- name: smcp-config
  configMap: {name: {{ quote $name }}}
- name: smcp-data
  {{- if include "smcp-sidecar.hasVolume" . }}
  persistentVolumeClaim: {claimName: {{ $v.persistence.existingClaim | default $name | quote }}}
  {{- else }}
  emptyDir: {}
  {{- end }}
- name: smcp-admin
  emptyDir: {}
- name: smcp-tmp
  emptyDir: {}
{{- if $v.database.existingSecret }}
- name: smcp-secrets
  secret:
    secretName: {{ quote $v.database.existingSecret }}
    defaultMode: 288 # 0440, for fsGroup
    items: [{key: {{ quote $v.database.key }}, path: database}]
{{- end }}
{{- if or $v.policies.files $v.policies.existingConfigMap }}
- name: smcp-policies
  configMap: {name: {{ $v.policies.existingConfigMap | default (printf "%s-policies" $name) | quote }}}
{{- end }}
{{- with $v.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* Fields of the pod's spec. */}}
{{- define "smcp-sidecar.podSettings" -}}
# With a token, the agent might read the gateway's Secrets or exec into it.
automountServiceAccountToken: false
# Otherwise /proc could lead to the gateway's files and its children's pipes.
shareProcessNamespace: false
# A Service named smcp-… would add SMCP_… variables, which the gateway reads as settings.
enableServiceLinks: false
terminationGracePeriodSeconds: {{ add .Values.agentShutdownSeconds (include "smcp.common.secondsToStop" .) }}
{{- end -}}

{{/* The pod's annotations. Policies reload by themselves, so only smcp.yaml restarts it. */}}
{{- define "smcp-sidecar.podAnnotations" -}}
checksum/smcp-config: {{ include "smcp-sidecar.config" . | sha256sum | quote }}
{{- end -}}

{{/* A Deployment's replicas and strategy. This one takes (dict "sidecar" .Subcharts.smcp "replicas" N). */}}
{{- define "smcp-sidecar.rollout" -}}
{{- $hasVolume := include "smcp-sidecar.hasVolume" .sidecar -}}
{{- if and $hasVolume (gt (int .replicas) 1) -}}
  {{- fail "pods cannot share a sidecar's volume, since its log has one writer: for more than one replica, set database.existingSecret and turn persistence off" -}}
{{- end -}}
replicas: {{ .replicas }}
strategy:
  {{- if $hasVolume }}
  type: Recreate
  {{- else }}
  type: RollingUpdate
  rollingUpdate: {maxSurge: 25%, maxUnavailable: 25%}
  {{- end }}
{{- end -}}
