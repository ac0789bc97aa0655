# Two projects from one file, behind compose/compose.yaml. Blue serves, and green stands by:
#
#   COLOUR=blue  WEIGHT=1 docker compose -p blue  up -d
#   COLOUR=green WEIGHT=0 docker compose -p green up -d
#
# Switch, in the proxy's container. The same with the names swapped is the rollback:
#
#   gangplank weight shop-green 1
#   gangplank weight shop-blue 0
services:
  web:
    image: ${APP_IMAGE:-nginx:alpine}
    container_name: shop-${COLOUR:?set COLOUR to blue or green}
    environment:
      VIRTUAL_HOST: shop.localhost
      LETSENCRYPT_HOST: shop.localhost
      VIRTUAL_WEIGHT: ${WEIGHT:-0}
    networks:
      - proxy

networks:
  proxy:
    name: ${PROXY_NETWORK:-proxy}
    external: true
