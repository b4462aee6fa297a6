{{- $job := .Values.migration -}}
{{- if $job.existingSecret -}}
# A hook runs before the release's other objects exist, so this uses neither its ConfigMap nor its service account.
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-migrate") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        {{- merge (dict "app.kubernetes.io/component" "migration") (include "smcp.releaseLabels" . | fromYaml) $job.podLabels | toYaml | nindent 8 }}
      {{- with $job.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      restartPolicy: Never
      {{- include "smcp.podSettings" . | nindent 6 }}
      containers:
        - name: migrate
          {{- include "smcp.containerSettings" . | nindent 10 }}
          args:
            - migrate
            {{- with $job.gatewayRole }}
            - {{ printf "--gateway-role=%s" . | quote }}
            {{- end }}
            {{- with $job.auditorRole }}
            - {{ printf "--auditor-role=%s" . | quote }}
            {{- end }}
          env:
            - name: SMCP_DATABASE
              valueFrom:
                secretKeyRef: {name: {{ quote $job.existingSecret }}, key: {{ quote $job.key }}}
          {{- with $job.extraVolumeMounts }}
          volumeMounts:
            {{- toYaml . | nindent 12 }}
          {{- end }}
      {{- with $job.extraVolumes }}
      volumes:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
