"""Gandi's LiveDNS on its present and its older host: record sets that are replaced whole, and come back quoted."""

from http import HTTPStatus

from .call import Rejected, is_between, is_text
from .zone import Zone, unquoted

ZONE = Zone("gandi.example.com", padding=3)
DEFAULT_TTL = 10800


def handle(call):
    match authenticated_route(call):
        case ["GET", "domains"]:
            return 200, [{"fqdn": name} for name in ZONE.account(3)]
        case [_, "domains", zone, *_] if zone != ZONE.name:
            return error(404, "The resource could not be found.")
        case ["GET", "domains", _]:
            return 200, {"fqdn": ZONE.name, "automatic_snapshots": True}
        case ["GET", "domains", _, "records", *scope] if len(scope) <= 1:
            keys = dict.fromkeys((record.name, record.type) for record in ZONE.find(*scope))
            return 200, [show(*key) for key in keys]
        case ["GET" | "DELETE", "domains", _, "records", name, kind] if not ZONE.find(name, kind):
            return error(404, f"Can't find the DNS record {name}/{kind} in the zone", "dns-record")
        case ["GET", "domains", _, "records", name, kind]:
            return 200, show(name, kind)
        case ["POST", "domains", _, "records", name, kind] if ZONE.find(name, kind):
            raise Rejected(*error(409, "A DNS Record already exists with same value", "dns-record"))
        case ["POST" | "PUT", "domains", _, "records", name, kind]:
            return replace(call, name, kind)
        case ["DELETE", "domains", _, "records", *scope] if len(scope) <= 2:
            ZONE.remove(ZONE.find(*scope))
            return 204, b""
    raise Rejected(*error(404, "The resource could not be found."))


def authenticated_route(call):
    if call.host == "dns.api.gandi.net":
        if call.headers["x-api-key"] != "secret-key":
            raise Rejected(*error(401, "The server could not verify that you are authorized."))
        return call.route("/api/v5/")
    if call.headers["authorization"] is None:
        raise Rejected(*error(401, "You must provide an access token or an API Key."))
    if call.headers["authorization"] not in ("Bearer secret-token", "Apikey secret-key"):
        raise Rejected(*error(403, "Access was denied to this resource."))
    return call.route("/v5/livedns/")


def replace(call, name, kind):
    body = call.json(dict, invalid("", "Invalid JSON"))
    values = body.get("rrset_values")
    if not isinstance(values, list) or not values or not all(map(is_text, values)):
        raise invalid("rrset_values", "Required")
    ttl = body.get("rrset_ttl", DEFAULT_TTL)
    if not is_between(ttl, 300, 2592000):
        raise invalid("rrset_ttl", f"{ttl} is less than minimum value 300")
    ZONE.replace(name, kind, dict.fromkeys(map(unquoted, values)), ttl)
    return 201, {"message": "DNS Record Created"}


def show(name, kind):
    records = ZONE.find(name, kind)
    values = [record.quoted for record in records]
    return {"rrset_name": name, "rrset_type": kind, "rrset_ttl": records[0].ttl, "rrset_values": values}


def invalid(field, description):
    errors = [{"location": "body", "name": field, "description": description}]
    return Rejected(400, {"status": "error", "errors": errors})


def error(status, message, subject=None):
    cause = HTTPStatus(status).phrase
    subject = subject or f"HTTP{cause.replace(' ', '')}"
    return status, {"code": status, "message": message, "object": subject, "cause": cause}
