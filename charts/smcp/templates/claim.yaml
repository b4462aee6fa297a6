{{- if and (include "smcp.shape" . | fromYaml).volume (not .Values.persistence.existingClaim) -}}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "smcp.metadata" (dict "root" .) | nindent 2 }}
  annotations:
    # The audit log outlives the release.
    helm.sh/resource-policy: keep
spec:
  {{- include "smcp.common.claimSpec" .Values.persistence | nindent 2 }}
{{- end }}
