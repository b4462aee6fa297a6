{{- $v := .Values -}}
{{- $shape := include "smcp.shape" . | fromYaml -}}
{{- /* The gateway refuses calls from SIGTERM on, so that waits until Services have dropped the pod. */ -}}
{{- $pause := ternary 5 0 $shape.stateless -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "smcp.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not $v.autoscaling.enabled }}
  replicas: {{ $v.replicas }}
  {{- end }}
  strategy:
    {{- if $shape.stateless }}
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else }}
    # Two pods that overlap are two replicas.
    type: Recreate
    {{- end }}
  selector:
    matchLabels:
      {{- include "smcp.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "smcp.selector" . | fromYaml) $v.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* Policies, certificates and the signing key reload by themselves, so only smcp.yaml restarts the pods. */}}
        {{- $own := dict "checksum/config" (include "smcp.config" . | sha256sum) "kubectl.kubernetes.io/default-container" "smcp" }}
        {{- merge $own $v.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "smcp.serviceAccount" . | quote }}
      terminationGracePeriodSeconds: {{ add $pause (include "smcp.common.secondsToStop" .) }}
      {{- include "smcp.podSettings" . | nindent 6 }}
      {{- with $v.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- if $v.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- toYaml $v.topologySpreadConstraints | nindent 8 }}
      {{- else if $shape.several }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "smcp.selector" . | nindent 14 }}
      {{- end }}
      {{- if $v.policies.gitSync.repo }}
      initContainers:
        {{- include "smcp.gitSync.container" (dict "root" . "once" true) | nindent 8 }}
      {{- end }}
      containers:
        - name: smcp
          {{- include "smcp.containerSettings" . | nindent 10 }}
          args: [serve]
          env:
            - {name: SMCP_CONFIG, value: /etc/smcp/smcp.yaml}
            {{- if $v.database.existingSecret }}
            - {name: SMCP_DATABASE_FILE, value: /run/smcp/secrets/database}
            {{- end }}
            {{- if $v.redis.existingSecret }}
            - {name: SMCP_REDIS_FILE, value: /run/smcp/secrets/redis}
            {{- end }}
            {{- if $v.admin.existingSecret }}
            - {name: SMCP_ADMIN_KEY_FILE, value: /run/smcp/secrets/admin-key}
            {{- end }}
            {{- with $v.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with $v.extraEnvFrom }}
          envFrom:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: envelope, containerPort: 7480}
            {{- if $shape.mcp }}
            - {name: mcp, containerPort: 7481}
            {{- end }}
            {{- if $v.admin.expose }}
            - {name: admin, containerPort: 7482}
            {{- end }}
            - {name: metrics, containerPort: 7483}
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            {{- merge (dict "httpGet" (dict "path" $path "port" "metrics")) (get $v.probes $probe | default dict) | toYaml | nindent 12 }}
          {{- end }}
          {{- if $pause }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ $pause }}}
          {{- end }}
          volumeMounts:
            {{- include "smcp.volumeMounts" . | nindent 12 }}
        {{- if $v.policies.gitSync.repo }}
        {{- include "smcp.gitSync.container" (dict "root" . "once" false) | nindent 8 }}
        {{- end }}
      volumes:
        {{- include "smcp.volumes" . | nindent 8 }}
