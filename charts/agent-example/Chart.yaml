apiVersion: v2
name: agent-example
description: An agent pod whose only way to its files is through an smcp sidecar
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
dependencies:
  - name: smcp-sidecar
    alias: smcp
    version: 0.1.0
    repository: file://../smcp-sidecar
