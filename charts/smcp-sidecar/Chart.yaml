apiVersion: v2
name: smcp-sidecar
description: Adds the smcp gateway to any pod, as a native sidecar
type: library
version: 0.1.0
appVersion: 0.1.0
# Native sidecars are on by default from 1.29.
kubeVersion: ">=1.29.0-0"
keywords: [mcp, security, gateway, agents]
