# A project of its own, behind the proxy that compose/compose.yaml runs.
services:
  web:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: shop.localhost
      LETSENCRYPT_HOST: shop.localhost
    # The project's other services stay on `default`, out of the proxy's reach.
    networks:
      - default
      - proxy

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
    external: true
