{{/* smcp.yaml: the user's keys, and over them the chart's. */}}
{{- define "smcp.config" -}}
{{- $v := .Values -}}
{{- $shape := include "smcp.shape" . | fromYaml -}}
{{- $own := dict
  "data_dir" "/var/lib/smcp"
  "shutdown_timeout" (printf "%ds" (int $v.shutdownSeconds))
  "allowed_hosts" (include "smcp.hosts" . | fromJsonArray)
  "listen" (dict
    "envelope" "0.0.0.0:7480"
    "mcp" (ternary "0.0.0.0:7481" "off" $shape.mcp)
    "admin" (ternary "0.0.0.0:7482" "127.0.0.1:7482" $v.admin.expose)
    "metrics" "0.0.0.0:7483")
  "tls" (ternary (dict "terminated_upstream" true) (dict "cert" "/run/smcp/tls/tls.crt" "key" "/run/smcp/tls/tls.key") $v.tls.terminatedUpstream) -}}
{{- if $v.signingKey.existingSecret -}}
  {{- $_ := set $own "signing_key" "/run/smcp/secrets/signing.pem" -}}
{{- end -}}
{{- if $v.policies.gitSync.repo -}}
  {{- $_ := set $own "policies" (printf "/run/smcp/policies/current/%s" $v.policies.gitSync.path | clean) -}}
{{- else if or $v.policies.files $v.policies.existingConfigMap -}}
  {{- $_ := set $own "policies" "/run/smcp/policies" -}}
{{- end -}}
{{- if and $shape.tokenReview (not (dig "attestors" "kubernetes" "api_server" "" $v.config)) -}}
  {{- $_ := set $own "attestors" (dict "kubernetes" (dict "ca" "/run/smcp/kubernetes/ca.crt" "token_file" "/run/smcp/kubernetes/token")) -}}
{{- end -}}
{{- if $shape.demo -}}
  {{- $_ := set $own "upstreams" (list (dict "name" "demo" "command" (list "/usr/local/bin/smcp" "demo-files" "/srv/demo") "root" "/srv/demo/workspace")) -}}
{{- end -}}
{{ mergeOverwrite (deepCopy $v.config) $own | toYaml }}
{{- end -}}
