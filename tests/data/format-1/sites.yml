shop.example.com:
  VIRTUAL_UPSTREAM: http://web
  LETSENCRYPT_HOST: shop.example.com,www.shop.example.com
any.wild.example.com:
  VIRTUAL_UPSTREAM: http://web
  LETSENCRYPT_HOST: "*.wild.example.com"
trial.example.com:
  VIRTUAL_UPSTREAM: http://web
  LETSENCRYPT_HOST: trial.example.com
  LETSENCRYPT_TEST: "true"
inner.test:
  VIRTUAL_UPSTREAM: http://web
  LETSENCRYPT_HOST: inner.test
  LETSENCRYPT_KEYSIZE: "2048"
  ACME_CA_URI: local
limited.example.com:
  VIRTUAL_UPSTREAM: http://web
  LETSENCRYPT_HOST: limited.example.com
