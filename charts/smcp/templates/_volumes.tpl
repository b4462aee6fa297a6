{{/* No mount has a subPath, which would stop its updates. Secrets are files, which no variable of a child can leak. */}}
{{- define "smcp.volumeMounts" -}}
{{- $v := .Values -}}
{{- $shape := include "smcp.shape" . | fromYaml -}}
- {name: config, mountPath: /etc/smcp, readOnly: true}
- {name: data, mountPath: /var/lib/smcp}
- {name: tmp, mountPath: /tmp}
{{- if include "smcp.secretSources" . }}
- {name: secrets, mountPath: /run/smcp/secrets, readOnly: true}
{{- end }}
{{- if not $v.tls.terminatedUpstream }}
- {name: tls, mountPath: /run/smcp/tls, readOnly: true}
{{- end }}
{{- if or $v.policies.files $v.policies.existingConfigMap $v.policies.gitSync.repo }}
- {name: policies, mountPath: /run/smcp/policies, readOnly: true}
{{- end }}
{{- if $shape.tokenReview }}
- {name: kubernetes, mountPath: /run/smcp/kubernetes, readOnly: true}
{{- end }}
{{- if $shape.demo }}
- {name: demo, mountPath: /srv/demo/workspace, readOnly: true}
{{- end }}
{{- with $v.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "smcp.secretSources" -}}
{{- range $path, $ref := dict "database" .Values.database "redis" .Values.redis "signing.pem" .Values.signingKey "admin-key" .Values.admin }}
{{- if $ref.existingSecret }}
- secret:
    name: {{ quote $ref.existingSecret }}
    items: [{key: {{ quote $ref.key }}, path: {{ $path }}}]
{{- end }}
{{- end }}
{{- end -}}

{{/* Mounted files belong to root and fsGroup, hence the mode 0440, which is 288. */}}
{{- define "smcp.volumes" -}}
{{- $v := .Values -}}
{{- $name := include "smcp.name" . -}}
{{- $shape := include "smcp.shape" . | fromYaml -}}
- name: config
  configMap: {name: {{ quote $name }}}
- name: data
  {{- if $shape.volume }}
  persistentVolumeClaim: {claimName: {{ $v.persistence.existingClaim | default $name | quote }}}
  {{- else }}
  emptyDir: {}
  {{- end }}
- name: tmp
  emptyDir: {}
{{- with include "smcp.secretSources" . }}
- name: secrets
  projected:
    defaultMode: 288
    sources:
      {{- trim . | nindent 6 }}
{{- end }}
{{- if not $v.tls.terminatedUpstream }}
- name: tls
  secret:
    secretName: {{ $v.tls.existingSecret | default (printf "%s-tls" $name) | quote }}
    defaultMode: 288
    {{- if $shape.generatedTLS }}
    # Not the authority's key.
    items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}, {key: ca.crt, path: ca.crt}]
    {{- end }}
{{- end }}
{{- if $v.policies.gitSync.repo }}
{{ include "smcp.gitSync.volumes" . }}
{{- else if or $v.policies.files $v.policies.existingConfigMap }}
- name: policies
  configMap: {name: {{ $v.policies.existingConfigMap | default (printf "%s-policies" $name) | quote }}}
{{- end }}
{{- if $shape.tokenReview }}
# In place of the automatic mount, which every container would get.
- name: kubernetes
  projected:
    defaultMode: 288
    sources:
      - serviceAccountToken: {path: token, expirationSeconds: 3600}
      - configMap:
          name: kube-root-ca.crt
          items: [{key: ca.crt, path: ca.crt}]
{{- end }}
{{- if $shape.demo }}
- name: demo
  configMap: {name: {{ $name }}-demo}
{{- end }}
{{- with $v.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}
