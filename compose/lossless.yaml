# compose.yaml with the ports in a container of their own, so that replacing the proxy refuses no client.
# Upgrade with "docker compose up -d proxy", which leaves `ports` running. See docs/upgrading.md.
x-gangplank: &gangplank
  image: ${GANGPLANK_IMAGE:-gangplank}
  restart: unless-stopped
  networks:
    - proxy
  logging:
    driver: json-file
    options:
      max-size: 10m
      max-file: "5"

services:
  ports:
    <<: *gangplank
    command: ports
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      GANGPLANK_PORTS_SOCKET: /run/gangplank/ports.sock
    volumes:
      - ports:/run/gangplank

  # It waits for `ports` by itself. With depends_on, Compose might replace both.
  proxy:
    <<: *gangplank
    environment:
      GANGPLANK_PORTS_SOCKET: /run/gangplank/ports.sock
      DEFAULT_EMAIL: ${DEFAULT_EMAIL:-}
      ACME_CA_URI: ${ACME_CA_URI:-}
      TRUST_DOWNSTREAM_PROXY: "false"
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - ports:/run/gangplank:ro
      - certs:/etc/nginx/certs

volumes:
  certs:
  ports:

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
