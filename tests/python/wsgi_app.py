"""A WSGI application that describes its request in JSON."""

import hashlib
import json


def application(environ, start_response):
    body = environ["wsgi.input"].read()
    seen = {name: value for name, value in environ.items() if name.isupper()}
    seen["sha1"] = hashlib.sha1(body).hexdigest()
    start_response("201 Created", [("Content-Type", "application/json"), ("X-Name", "wsgi")])
    return [json.dumps(seen).encode()]
