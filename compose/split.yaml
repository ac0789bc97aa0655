# hardened.yaml in two containers: the one that faces the internet has no Docker socket. See docs/security.md.
x-confined: &confined
  image: ${GANGPLANK_IMAGE:-gangplank}
  restart: unless-stopped
  user: "65532:65532"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options:
      max-size: 10m
      max-file: "5"

services:
  proxy:
    <<: *confined
    depends_on: [agent]
    sysctls:
      net.ipv4.ip_unprivileged_port_start: 0
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      GANGPLANK_AGENT: unix:///run/gangplank/agent.sock
      DEFAULT_EMAIL: ${DEFAULT_EMAIL:-}
      ACME_CA_URI: ${ACME_CA_URI:-}
      TRUST_DOWNSTREAM_PROXY: "false"
      GANGPLANK_SPOOL_DIR: /var/spool/gangplank
    volumes:
      - agent:/run/gangplank:ro
      - certs:/etc/nginx/certs
      - spool:/var/spool/gangplank
    networks:
      - proxy

  agent:
    <<: *confined
    command: agent
    network_mode: none
    group_add: ["${DOCKER_GID:?set DOCKER_GID to the output of stat -c %g /var/run/docker.sock}"]
    environment:
      GANGPLANK_AGENT: unix:///run/gangplank/agent.sock
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - agent:/run/gangplank

volumes:
  agent:
  certs:
  spool:

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
