# An application, and a container that only sends its old name to the new one.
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
      VIRTUAL_HOST: new.localhost
      LETSENCRYPT_HOST: new.localhost

  # Gangplank answers for this container, which only has to keep running.
  old-name:
    image: ${IDLE_IMAGE:-busybox}
    command: [sleep, "2147483647"]
    stop_signal: SIGKILL
    labels:
      VIRTUAL_HOST: old.localhost
      LETSENCRYPT_HOST: old.localhost
      REDIRECT_LOCATION: https://new.localhost
      REDIRECT_STATUS_CODE: "308"
      PRESERVE_URL: "true"

volumes:
  certs:
