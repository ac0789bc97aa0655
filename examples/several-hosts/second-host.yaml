# The agent and one application, on a host whose private address is SECOND_HOST.
services:
  agent:
    image: ${GANGPLANK_IMAGE:-gangplank}
    command: agent
    restart: unless-stopped
    ports:
      - "${SECOND_HOST:-10.0.0.2}:2380:2380"
    environment:
      GANGPLANK_AGENT: tcp://0.0.0.0:2380
      GANGPLANK_AGENT_TOKEN: ${AGENT_TOKEN:?set AGENT_TOKEN to the output of openssl rand -hex 32, on both hosts}
    volumes:
      - ${DOCKER_SOCKET:-/var/run/docker.sock}:/tmp/docker.sock:ro

  app:
    image: ${APP_IMAGE:-nginx:alpine}
    # Docker picks the host's port, so that replicas can run side by side.
    ports:
      - "${SECOND_HOST:-10.0.0.2}::80"
    environment:
      VIRTUAL_HOST: app.localhost
      LETSENCRYPT_HOST: app.localhost
