# PostgreSQL, MQTT over TLS, DNS, and a site that keeps its own TLS. See docs/streams.md.
services:
  proxy:
    image: ${GANGPLANK_IMAGE:-gangplank}
    ports:
      - "${PUBLISH_HTTP:-80}:80"
      - "${PUBLISH_HTTPS:-443}:443"
      # Each port that a container below listens on must be published here.
      - "${PUBLISH_POSTGRES:-127.0.0.1:5432}:5432"
      - "${PUBLISH_MQTT:-127.0.0.1:8883}:8883"
      - "${PUBLISH_DNS:-127.0.0.1:1053}:53/udp"
    volumes:
      - /var/run/docker.sock:/tmp/docker.sock:ro
      - certs:/etc/nginx/certs

  database:
    image: ${POSTGRES_IMAGE:-postgres:17}
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-example}
      VIRTUAL_TCP: "5432:5432"
      VIRTUAL_STREAM_TIMEOUT: 8h

  broker:
    image: ${MQTT_IMAGE:-eclipse-mosquitto:2}
    command: mosquitto -c /mosquitto-no-auth.conf
    environment:
      VIRTUAL_TCP: "8883:1883/tls"
      LETSENCRYPT_HOST: mqtt.localhost

  dns:
    image: ${DNS_IMAGE:-coredns/coredns}
    environment:
      VIRTUAL_UDP: "53:53"

  # Caddy makes its own certificate for this name.
  own-tls:
    image: ${OWN_TLS_IMAGE:-caddy:2}
    command: caddy file-server --domain own.localhost
    environment:
      VIRTUAL_HOST: own.localhost
      VIRTUAL_PORT: 443
      VIRTUAL_PROTO: passthrough

volumes:
  certs:
