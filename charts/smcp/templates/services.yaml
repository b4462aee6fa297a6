{{- $scheme := ternary "http" "https" .Values.tls.terminatedUpstream -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "smcp.metadata" (dict "root" .) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  sessionAffinity: {{ .Values.service.sessionAffinity }}
  selector:
    {{- include "smcp.selector" . | nindent 4 }}
  ports:
    - {name: envelope, port: 7480, targetPort: envelope, appProtocol: {{ $scheme }}}
    {{- if (include "smcp.shape" . | fromYaml).mcp }}
    - {name: mcp, port: 7481, targetPort: mcp, appProtocol: {{ $scheme }}}
    {{- end }}
---
# This and the admin API have Services of their own, so that a load balancer publishes neither.
apiVersion: v1
kind: Service
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-metrics" "labels" (dict "app.kubernetes.io/component" "metrics")) | nindent 2 }}
spec:
  clusterIP: None
  # A replica that is not ready is the one to watch.
  publishNotReadyAddresses: true
  selector:
    {{- include "smcp.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 7483, targetPort: metrics, appProtocol: http}
{{- if .Values.admin.expose }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-admin") | nindent 2 }}
spec:
  selector:
    {{- include "smcp.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: 7482, targetPort: admin, appProtocol: {{ $scheme }}}
{{- end }}
