# What scripts/demo adds to compose.yaml.
services:
  proxy:
    restart: "no"
    environment:
      ACME_CA_URI: local
      # The demo leaves this machine's other containers alone.
      DOCKER_CONTAINER_FILTERS: label=gangplank.demo

  # BusyBox's web server, borrowed from the proxy's own image so that nothing has to be pulled.
  hello:
    image: ${GANGPLANK_IMAGE:-gangplank}
    entrypoint: [sh, -c, "echo 'Hello from behind Gangplank.' > /tmp/index.html && exec httpd -f -p 8000 -h /tmp"]
    stop_signal: SIGKILL
    healthcheck:
      disable: true
    labels:
      gangplank.demo: "true"
    environment:
      VIRTUAL_HOST: hello.localhost
      VIRTUAL_PORT: "8000"
      LETSENCRYPT_HOST: hello.localhost
    networks:
      - proxy
