{{- $shape := include "smcp.shape" . | fromYaml -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "smcp.metadata" (dict "root" .) | nindent 2 }}
data:
  smcp.yaml: |
    {{- include "smcp.config" . | nindent 4 }}
{{- with .Values.policies.files }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "smcp.metadata" (dict "root" $ "suffix" "-policies") | nindent 2 }}
data:
  {{- range $name, $text := . }}
  {{ quote $name }}: {{ toJson $text }}
  {{- end }}
{{- end }}
{{- if $shape.demo }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-demo") | nindent 2 }}
data:
  hello.txt: |
    This call was attested, allowed and recorded.
{{- end }}
