listen: {envelope: "0.0.0.0:7480", mcp: "0.0.0.0:7481", admin: "0.0.0.0:7482"}
# compose.yaml publishes the ports to its host alone. Put a proxy with TLS in front before you publish them further.
tls: {terminated_upstream: true}
policies: policies
workloads:
  - {attestor: api_key, contexts: [default]}
upstreams:
  # The demo's small file server. Replace it with the url of your own.
  - {name: files, command: [smcp, demo-files, /srv], root: /srv/workspace, resolve_symlinks: true}
