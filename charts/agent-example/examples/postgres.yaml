# Several pods with one audit log. The agent can reach the database's port too, but only the gateway has its password.
#
#   kubectl create secret generic smcp-database --from-file=url=database-url.txt
replicas: 3
smcp:
  database: {existingSecret: smcp-database}
  persistence: {enabled: false}
networkPolicy:
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: postgres}
      ports: [{port: 5432}]
