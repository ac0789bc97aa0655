"""acme-dns, with one account, which keeps its last two values and cannot remove any."""

import re
from collections import deque

from .call import Rejected

SUBDOMAIN = "d420c923"
VALUES = deque(maxlen=2)


def handle(call):
    if call.path != "/update":
        raise Rejected(404, b"404 page not found\n")
    if call.method != "POST":
        raise Rejected(405, b"Method Not Allowed\n")
    forbidden = Rejected(401, {"error": "forbidden"})
    if (call.headers["x-api-user"], call.headers["x-api-key"]) != ("secret-user", "secret-key"):
        raise forbidden
    body = call.json(dict, forbidden, any_content_type=True)
    if body.get("subdomain") != SUBDOMAIN:
        raise forbidden
    value = body.get("txt")
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9_-]{43}", value):
        raise Rejected(400, {"error": "bad_txt"})
    VALUES.append(value)
    call.publish(f"{SUBDOMAIN}.acme-dns.test", list(VALUES))
    return 200, {"txt": value}
