# https://blog.localhost, with no word of the proxy's network.
services:
  web:
    image: ${APP_IMAGE:-nginx:alpine}
    environment:
      VIRTUAL_HOST: blog.localhost
      LETSENCRYPT_HOST: blog.localhost
