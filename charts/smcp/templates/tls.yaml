{{- if (include "smcp.shape" . | fromYaml).generatedTLS -}}
{{- $name := include "smcp.name" . -}}
{{- $hosts := concat (include "smcp.hosts" . | fromJsonArray) (list "localhost" "127.0.0.1") | uniq -}}
{{- $old := lookup "v1" "Secret" .Release.Namespace (printf "%s-tls" $name) -}}
{{- $data := $old.data | default dict -}}
{{- if not (and (get $data "ca.crt") (get $data "ca.key")) -}}
  {{- $ca := genCAWithKey (printf "%s authority" $name) 3650 (genPrivateKey "ecdsa") -}}
  {{- $data = dict "ca.crt" (b64enc $ca.Cert) "ca.key" (b64enc $ca.Key) -}}
{{- end -}}
{{- /* New names get a new certificate from the same authority, so that clients go on trusting it. */ -}}
{{- if or (not (get $data "tls.crt")) (ne (join "," $hosts) (dig "metadata" "annotations" "smcp/hosts" "" $old)) -}}
  {{- $addresses := list -}}
  {{- $names := list -}}
  {{- range $hosts -}}
    {{- if regexMatch `^[0-9.]+$` . }}{{ $addresses = append $addresses . }}{{ else }}{{ $names = append $names . }}{{ end -}}
  {{- end -}}
  {{- $issued := genSignedCertWithKey $name $addresses $names 3650 (buildCustomCert (get $data "ca.crt") (get $data "ca.key")) (genPrivateKey "ecdsa") -}}
  {{- $data = merge (dict "tls.crt" (b64enc $issued.Cert) "tls.key" (b64enc $issued.Key)) $data -}}
{{- end -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-tls") | nindent 2 }}
  annotations:
    smcp/hosts: {{ join "," $hosts | quote }}
type: kubernetes.io/tls
data:
  {{- toYaml $data | nindent 2 }}
---
# For clients, which should not need to read the Secret.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "smcp.metadata" (dict "root" . "suffix" "-ca") | nindent 2 }}
data:
  ca.crt: {{ get $data "ca.crt" | b64dec | quote }}
{{- end }}
