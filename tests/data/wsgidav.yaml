# WsgiDAV with one share behind a password, and an open one that tells when it is ready.
host: 0.0.0.0
port: 8000
provider_mapping:
  /files: /tmp/files
  /public: /tmp/public
http_authenticator:
  accept_basic: true
  accept_digest: false
  default_to_digest: false
simple_dc:
  user_mapping:
    /files:
      ada: {password: open-sesame}
    /public: true
logging:
  enable: true
