{{/* Takes root, and once for the container that fetches the policies before the gateway starts. */}}
{{- define "smcp.gitSync.container" -}}
{{- $git := .root.Values.policies.gitSync -}}
{{- $overHTTP := regexMatch `^https?://` $git.repo -}}
- name: {{ ternary "git-clone" "git-sync" .once }}
  image: {{ quote $git.image }}
  args:
    - {{ printf "--repo=%s" $git.repo | quote }}
    - {{ printf "--ref=%s" $git.ref | quote }}
    - --root=/git
    - --link=current
    {{- if .once }}
    - --one-time
    {{- else }}
    - --period={{ $git.period }}
    # While git is down the last policies stay, and the pod stays ready.
    - --max-failures=-1
    # The gateway may be reading the old commit when the link moves.
    - --stale-worktree-timeout=1m
    {{- end }}
    {{- if and $git.existingSecret $overHTTP }}
    - --password-file=/etc/git-secret/password
  env:
    - name: GITSYNC_USERNAME
      valueFrom:
        secretKeyRef: {name: {{ quote $git.existingSecret }}, key: username}
    {{- end }}
  # SSH needs a user that the image's /etc/passwd has.
  securityContext:
    {{- $user := ternary (dict "runAsUser" 65533) dict (not (empty .root.Values.podSecurityContext.runAsUser)) }}
    {{- merge $user .root.Values.securityContext | toYaml | nindent 4 }}
  resources:
    {{- toYaml $git.resources | nindent 4 }}
  volumeMounts:
    - {name: policies, mountPath: /git}
    - {name: git-tmp, mountPath: /tmp}
    {{- if $git.existingSecret }}
    - {name: git-secret, mountPath: /etc/git-secret, readOnly: true}
    {{- end }}
{{- end -}}

{{- define "smcp.gitSync.volumes" -}}
- name: policies
  emptyDir: {}
- name: git-tmp
  emptyDir: {}
{{- with .Values.policies.gitSync.existingSecret }}
- name: git-secret
  secret: {secretName: {{ quote . }}, defaultMode: 288}
{{- end }}
{{- end -}}
