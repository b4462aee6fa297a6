# Policies from a git repository: a merge is in force within the period, with no upgrade.
#
#   kubectl create secret generic policy-repo --from-file=ssh=deploy-key --from-file=known_hosts
policies:
  gitSync:
    repo: git@git.example.com:platform/agent-policies.git
    ref: main
    path: policies
    existingSecret: policy-repo
