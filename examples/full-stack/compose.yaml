# A static front end at https://app.localhost, its API under /api, and an admin tool at https://admin.localhost.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    ports:
      # On IPv4 only. Docker would relay clients that come over IPv6 from its gateway, which the admin tool admits.
      - "${PUBLISH_HTTP:-0.0.0.0:80}:80"
      - "${PUBLISH_HTTPS:-0.0.0.0:443}:443"
    environment:
      VIRTUAL_MAX_BODY_SIZE: 1m
      VIRTUAL_COMPRESS: "true"
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs
      # The proxy serves the front end's files itself.
      - ./vhost.d:/etc/nginx/vhost.d:ro
      - ./site:/srv/site:ro

  api:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: app.localhost
      VIRTUAL_PATH: /api/
      VIRTUAL_DEST: /
      LETSENCRYPT_HOST: app.localhost
      VIRTUAL_MAX_BODY_SIZE: 2g
      VIRTUAL_TIMEOUT: 10m

  admin:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: admin.localhost
      LETSENCRYPT_HOST: admin.localhost
      # A browser on this machine comes through the gateway.
      VIRTUAL_ALLOW: private, 10.213.0.1

networks:
  default:
    ipam:
      config:
        - subnet: 10.213.0.0/24

volumes:
  certs:
