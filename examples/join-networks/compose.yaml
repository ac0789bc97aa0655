# A proxy that joins the network of each project that has a site, such as blog/. See docs/networks.md.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    restart: unless-stopped
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      GANGPLANK_JOIN_NETWORKS: "true"
      TRUST_DOWNSTREAM_PROXY: "false"
    # No project can then use the proxy as a router to another.
    sysctls:
      net.ipv4.ip_forward: 0
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs

volumes:
  certs:

networks:
  # Before Docker 28, the network that sorts first has the default route and the published ports.
  default:
    name: 0-${PROXY_NETWORK:-gangplank}
