apiVersion: v2
name: smcp
description: A shared security gateway for AI agents' tool calls
type: application
version: 0.1.0
appVersion: 0.1.0
# The sleep action of preStop is on by default from 1.30, and the image has no shell.
kubeVersion: ">=1.30.0-0"
keywords: [mcp, security, gateway, agents]
