# One application at https://app.localhost. With a public name in its place, Let's Encrypt issues the certificate.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs

  app:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: app.localhost
      LETSENCRYPT_HOST: app.localhost

volumes:
  certs:
