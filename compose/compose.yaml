# Gangplank for a server. Other Compose projects join the network `proxy`; see examples/second-project.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    restart: unless-stopped
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      DEFAULT_EMAIL: ${DEFAULT_EMAIL:-}
      ACME_CA_URI: ${ACME_CA_URI:-}
      # Nothing is in front of this proxy, so a client's own X-Forwarded-* headers are not believed.
      TRUST_DOWNSTREAM_PROXY: "false"
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs
    networks:
      - proxy
    logging:
      driver: json-file
      options:
        max-size: 10m
        max-file: "5"

volumes:
  certs:

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
