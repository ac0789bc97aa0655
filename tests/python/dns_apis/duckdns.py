"""DuckDNS, which holds one TXT value for a domain and answers 200 even when it refuses."""

import re

from .call import Rejected


def handle(call):
    query = call.query
    if query.get("token") == "secret-dropped":
        # The client's error then quotes the address, token and all.
        raise ConnectionAbortedError
    domain = query.get("domains", "").removesuffix(".duckdns.org")
    is_update = (call.method, call.path) == ("GET", "/update")
    if not is_update or query.get("token") != "secret-token" or not re.fullmatch(r"[a-z0-9-]+", domain):
        raise Rejected(200, b"KO")
    if "txt" not in query:
        # Without `txt`, the same call sets or clears the domain's address.
        call.log(damage=f"{domain}.duckdns.org A", ttl_only=False, provider="duckdns")
        return 200, b"OK"
    values = [] if query.get("clear") == "true" else [query["txt"]]
    call.publish(f"_acme-challenge.{domain}.duckdns.org", values)
    return 200, b"OK"
