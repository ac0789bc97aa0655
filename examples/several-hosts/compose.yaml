# The proxy, which also serves the containers of the host that runs second-host.yaml. See docs/hosts.md.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    restart: unless-stopped
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      GANGPLANK_HOSTS: second=agent://${SECOND_HOST:-10.0.0.2}:2380
      GANGPLANK_AGENT_TOKEN: ${AGENT_TOKEN:?set AGENT_TOKEN to the output of openssl rand -hex 32, on both hosts}
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs

volumes:
  certs:
