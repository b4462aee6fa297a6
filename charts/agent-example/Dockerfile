# The gateway with the tool server that it starts as its child. From the repository's root:
#
#   docker build -t smcp:0.1.0 .
#   docker build -t smcp-files:0.1.0 charts/agent-example
ARG SMCP_IMAGE=smcp:0.1.0
FROM ${SMCP_IMAGE} AS smcp

FROM node:24-slim
RUN npm install --global --ignore-scripts @modelcontextprotocol/server-filesystem@2026.8.31 && npm cache clean --force
COPY --from=smcp /usr/local/bin/smcp /usr/local/bin/smcp
COPY --from=smcp /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
ENV HOME=/tmp
USER 65532:65532
WORKDIR /var/lib/smcp
ENTRYPOINT ["/usr/local/bin/smcp"]
CMD ["serve"]
