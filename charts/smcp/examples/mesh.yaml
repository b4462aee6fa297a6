# A mesh or an ingress does the TLS, and stock MCP clients sign in with OIDC. Nothing is generated, so this also suits
# `helm template` and Argo CD.
#
#   kubectl create configmap agent-policies --from-file=policies/
tls: {terminatedUpstream: true}
hosts: [mcp.example.com]
policies: {existingConfigMap: agent-policies}

config:
  public_url: https://mcp.example.com
  attestors:
    oidc:
      - {issuer: "https://login.example.com", audience: "https://mcp.example.com/mcp", claims: [groups]}
  workloads:
    - attestor: oidc
      match: {groups.engineering: "true"}
      contexts: [default]
  upstreams:
    - {name: docs, url: "http://docs.tools.svc:8080/mcp"}

networkPolicy:
  agents:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: ingress}
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: tools}
      ports: [{port: 8080}]
    # The issuer's keys. A mesh's proxy needs its control plane too.
    - ports: [{port: 443}]
