"""Strict stand-ins for the APIs of DNS providers, which follow the providers' behaviour and not Gangplank's clients.

Beside the `txt` lines of `publish`, they log `rejected` for a request that the real API would refuse, and `damage`
when a record that was there before is lost or altered.
"""

import threading

from . import acme_dns, cloudflare, desec, digitalocean, duckdns, gandi, godaddy, hetzner, netcup, ovh, porkbun
from .call import Call, Rejected

__all__ = ["HOSTS", "Call", "answer"]

HOSTS = {
    "acme-dns.test": acme_dns,
    "api.cloudflare.com": cloudflare,
    "api.digitalocean.com": digitalocean,
    "api.gandi.net": gandi,
    "api.godaddy.com": godaddy,
    "api.hetzner.cloud": hetzner,
    "api.porkbun.com": porkbun,
    "ccp.netcup.net": netcup,
    "desec.io": desec,
    "dns.api.gandi.net": gandi,
    "eu.api.ovh.com": ovh,
    "www.duckdns.org": duckdns,
}
LOCK = threading.Lock()


def answer(call):
    """The status, the body (bytes, or a value to send as JSON) and the headers."""
    api = HOSTS[call.host]
    provider = api.__name__.rpartition(".")[2].replace("_", "-")
    with LOCK:
        try:
            status, body, *headers = api.handle(call)
        except Rejected as rejection:
            status, body, *headers = rejection.args
            reply = body.decode() if isinstance(body, bytes) else body
            call.log(rejected=f"{call.method} {call.path}", provider=provider, status=status, reply=reply)
        if zone := getattr(api, "ZONE", None):
            for damage in zone.take_damage():
                call.log(**damage, provider=provider)
            if not zone.needs_refresh:
                zone.publish_changes(call.publish)
    if not isinstance(body, bytes):
        headers.append(("Content-Type", "application/json"))
    return status, body, headers
