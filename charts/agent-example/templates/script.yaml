apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "agent-example.metadata" . | nindent 2 }}
data:
  agent.mjs: |
    {{- .Files.Get "files/agent.mjs" | nindent 4 }}
