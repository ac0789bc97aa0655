"""Porkbun's v3 API: only POST, keys in the body, and ids that are numbers when created and strings when listed."""

from .call import Rejected, is_text
from .zone import Zone

ZONE = Zone("porkbun.example.com", padding=3)
MIN_TTL = 600


def handle(call):
    route = call.route("/api/json/v3/")
    missing = Rejected(*error("All HTTP request must use POST, with the API keys in JSON."))
    body = call.json(dict, missing, any_content_type=True)
    if (body.get("apikey"), body.get("secretapikey")) != ("secret-key", "secret-password"):
        raise Rejected(*error("Invalid API key. (002)"))
    match route:
        case ["POST", "ping"]:
            return success(yourIp="192.0.2.2")
        case ["POST", "dns", _, zone, *_] if zone != ZONE.name:
            return error("Invalid domain.", code="INVALID_DOMAIN")
        case ["POST", "dns", "create", _]:
            return create(body)
        case ["POST", "dns", "retrieve", _]:
            return success(records=[show(record) for record in ZONE.records])
        case ["POST", "dns", "retrieveByNameType", _, kind, *name] if len(name) <= 1:
            return success(records=[show(record) for record in ZONE.find("".join(name) or "@", kind)])
        case ["POST", "dns", "deleteByNameType", _, kind, *name] if len(name) <= 1:
            ZONE.remove(ZONE.find("".join(name) or "@", kind))
            return success()
        case ["POST", "dns", "delete", _, record_id]:
            if not (record := ZONE.by_id(record_id)):
                raise Rejected(*error("Invalid record ID."))
            ZONE.remove([record])
            return success()
    raise Rejected(404, b"Not Found")


def create(body):
    if not is_text(body.get("type")):
        raise Rejected(*error("Invalid type."))
    name = body.get("name") or "@"
    content = body.get("content")
    ttl = str(body.get("ttl", MIN_TTL))
    if not is_text(content) or not ttl.isdecimal() or ZONE.has(name, body["type"], content):
        raise Rejected(*error("Create error: We were unable to create the DNS record."))
    # A short TTL is raised, not refused.
    return success(id=ZONE.add(name, body["type"], content, max(int(ttl), MIN_TTL)).id)


def show(record):
    return {
        "id": str(record.id),
        "name": ZONE.absolute(record.name),
        "type": record.type,
        "content": record.value,
        "ttl": str(record.ttl),
        "prio": "0",
        "notes": None,
    }


def success(**fields):
    return 200, {"status": "SUCCESS", **fields}


def error(message, **more):
    return 400, {"status": "ERROR", "message": message, **more}
