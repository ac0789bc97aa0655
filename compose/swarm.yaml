# A proxy on every node of a Swarm, with routes from an agent on a manager and certificates shared through Valkey.
# docs/cluster.md has the commands that create the three secrets and deploy it.
version: "3.8"

x-logging: &logging
  driver: json-file
  options:
    max-size: 10m
    max-file: "5"

services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    logging: *logging
    # Host mode keeps the clients' addresses, which the routing mesh would hide.
    ports:
      - {target: 80, published: "${PUBLISH_HTTP:-80}", mode: host}
      - {target: 443, published: "${PUBLISH_HTTPS:-443}", mode: host}
    environment:
      GANGPLANK_AGENT: tcp://agent:2380
      GANGPLANK_AGENT_TOKEN_FILE: /run/secrets/agent-token
      GANGPLANK_STORE: redis://store
      GANGPLANK_STORE_PASSWORD_FILE: /run/secrets/store-password
      GANGPLANK_STORE_KEY_FILE: /run/secrets/store-key
      DEFAULT_EMAIL: ${DEFAULT_EMAIL:-}
      ACME_CA_URI: ${ACME_CA_URI:-}
      TRUST_DOWNSTREAM_PROXY: "false"
    secrets: [agent-token, store-password, store-key]
    volumes:
      - certs:/etc/nginx/certs
    networks: [proxy, control]
    deploy:
      mode: global
      endpoint_mode: dnsrr
      update_config: {parallelism: 1, failure_action: rollback}

  agent:
    image: ${GANGPLANK_IMAGE:-gangplank}
    logging: *logging
    command: agent
    environment:
      GANGPLANK_SWARM: "true"
      GANGPLANK_AGENT: tcp://0.0.0.0:2380
      GANGPLANK_AGENT_TOKEN_FILE: /run/secrets/agent-token
    secrets: [agent-token]
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
    networks: [control]
    deploy:
      endpoint_mode: dnsrr
      placement:
        constraints: [node.role == manager]

  # It needs no volume: the proxies refill it.
  store:
    image: ${STORE_IMAGE:-valkey/valkey:8-alpine}
    logging: *logging
    user: nobody
    command: [sh, -c, 'exec redis-server --save "" --requirepass "$$(cat /run/secrets/store-password)"']
    secrets: [store-password]
    networks: [control]
    deploy:
      endpoint_mode: dnsrr

volumes:
  certs:

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
    attachable: true
  control:
    internal: true

secrets:
  agent-token: {external: true, name: "${SECRET_PREFIX:-gangplank}-agent-token"}
  store-password: {external: true, name: "${SECRET_PREFIX:-gangplank}-store-password"}
  store-key: {external: true, name: "${SECRET_PREFIX:-gangplank}-store-key"}
