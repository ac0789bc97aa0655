# https://app.localhost stays up through "docker compose up -d --force-recreate proxy". See docs/upgrading.md.
services:
  ports:
    image: ${GANGPLANK_IMAGE:-gangplank}
    command: ports
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    environment:
      GANGPLANK_PORTS_SOCKET: /run/gangplank/ports.sock
    volumes:
      - ports:/run/gangplank

  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    environment:
      GANGPLANK_PORTS_SOCKET: /run/gangplank/ports.sock
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - ports:/run/gangplank:ro
      - certs:/etc/nginx/certs

  app:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: app.localhost
      LETSENCRYPT_HOST: app.localhost

volumes:
  certs:
  ports:
