"""Cloudflare's v4 API, by token, by global key, or by a token for one zone that may not list zones."""

from .call import Rejected, is_between, is_text
from .zone import Zone, is_quoted, unquoted

ZONE = Zone("example.com", padding=110)
ACCOUNT = "123"
# Content comes back as it was sent. These are the ids of the records that were sent without quotes.
BARE = set()


def handle(call):
    is_zone_token = call.headers["authorization"] == "Bearer secret-zone-token"
    by_token = call.headers["authorization"] == "Bearer secret-token"
    by_key = (call.headers["x-auth-email"], call.headers["x-auth-key"]) == ("ops@example.com", "secret-key")
    if not (is_zone_token or by_token or by_key):
        raise Rejected(*error(403, 10000, "Authentication error"))
    match call.route("/client/v4/"):
        case ["GET", "zones"] if is_zone_token:
            message = "Actor requires permission 'com.cloudflare.api.account.zone.list' to list zones"
            raise Rejected(*error(403, 0, message))
        case ["GET", "zones"]:
            return list_zones(call)
        case ["GET", "zones", "z1"]:
            return success(show_zone(ZONE.name))
        case ["GET", "zones", "z1", "dns_records"]:
            return list_records(call)
        case ["POST", "zones", "z1", "dns_records"]:
            return create(call)
        case ["DELETE", "zones", "z1", "dns_records", record_id]:
            if not (record := ZONE.by_id(record_id)):
                return error(404, 81044, "Record does not exist.")
            ZONE.remove([record])
            return success({"id": record_id})
        case [_, "zones", zone_id, *_] if zone_id != "z1":
            if is_zone_token:
                raise Rejected(*error(403, 10000, "Authentication error"))
            message = f"Could not route to {call.path}, perhaps your object identifier is invalid?"
            raise Rejected(*error(404, 7003, message))
    raise Rejected(*error(400, 7000, "No route for that URI"))


def list_zones(call):
    names = ZONE.account(60) if call.query.get("account.id", ACCOUNT) == ACCOUNT else []
    return paged(call, [show_zone(name) for name in names if call.query.get("name", name) == name], 20, 50)


def list_records(call):
    name = call.query.get("name.exact", call.query.get("name"))
    content = call.query.get("content.exact", call.query.get("content"))
    records = map(show, ZONE.find(kind=call.query.get("type")))
    found = [one for one in records if name in (None, one["name"]) and content in (None, one["content"])]
    return paged(call, found, 100, 5_000_000)


def create(call):
    body = call.json(dict, Rejected(*error(400, 9207, "Request body is invalid.")))
    for key, code in [("name", 9000), ("type", 9004), ("content", 9007)]:
        if not is_text(body.get(key)):
            raise invalid(code, f"DNS record {key} is invalid.")
    ttl = body.get("ttl", 1)
    if ttl != 1 and not is_between(ttl, 60, 86400):
        raise invalid(9021, "TTL must be between 60 and 86400 seconds, or 1 for Automatic.")
    if body.get("proxied") and body["type"] == "TXT":
        raise invalid(9004, "This record type cannot be proxied.")
    name = ZONE.relative(body["name"].lower().removesuffix("."))
    value = unquoted(body["content"])
    if ZONE.has(name, body["type"], value):
        raise Rejected(*error(400, 81058, "An identical record already exists."))
    record = ZONE.add(name, body["type"], value, ttl)
    if not is_quoted(body["content"]):
        BARE.add(record.id)
    return success(show(record))


def show_zone(name):
    zone_id = "z1" if name == ZONE.name else name.partition(".")[0]
    return {"id": zone_id, "name": name, "status": "active", "account": {"id": ACCOUNT, "name": "Example"}}


def show(record):
    return {
        "id": str(record.id),
        "name": ZONE.absolute(record.name),
        "type": record.type,
        "content": record.value if record.id in BARE else record.quoted,
        "ttl": record.ttl,
        "proxied": False,
    }


def paged(call, items, default_size, max_size):
    page, number, size, last = call.page(items, default_size, max_size)
    info = {"page": number, "per_page": size, "count": len(page), "total_count": len(items), "total_pages": last}
    return success(page, result_info=info)


def success(result, **more):
    return 200, {"success": True, "errors": [], "messages": [], "result": result, **more}


def invalid(code, message):
    return Rejected(*error(400, 1004, "DNS Validation Error", error_chain=[{"code": code, "message": message}]))


def error(status, code, message, **more):
    errors = [{"code": code, "message": message, **more}]
    return status, {"success": False, "errors": errors, "messages": [], "result": None}
