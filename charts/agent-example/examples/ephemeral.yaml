# For a trial on a cluster with no storage. The audit log ends with the pod.
smcp:
  persistence: {enabled: false}
  audit: {ephemeral: true}
