# A service that examples/rolling/deploy replaces without a pause. It runs behind compose/compose.yaml.
services:
  web:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: app.localhost
      LETSENCRYPT_HOST: app.localhost
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1/"]
      interval: 1s
    networks:
      - proxy

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
    external: true
