"""OVH's API: signed requests, TXT targets that come back quoted, and no change served before a refresh."""

import hashlib
import time

from .call import Rejected, is_between, is_text
from .zone import MAX_TTL, Zone, unquoted

ZONE = Zone("ovh.example.com", padding=3, needs_refresh=True)
# As if the client's clock were wrong, which is what /auth/time is for.
CLOCK_OFFSET = 3600
MAX_SKEW = 180


def handle(call):
    route = call.route("/1.0/")
    if route == ["GET", "auth", "time"]:
        return 200, now()
    authenticate(call)
    match route:
        case ["GET", "domain", "zone"] | ["GET", "domain", "zone", ""]:
            return 200, ZONE.account(3)
        case [method, "domain", "zone", ZONE.name, *rest]:
            return handle_zone(call, [method, *rest])
        case [_, "domain", "zone", _, *_]:
            return 404, {"message": "This service does not exist"}
    raise no_route()


def handle_zone(call, route):
    match route:
        case ["GET"]:
            return 200, {"name": ZONE.name, "nameServers": ["dns1.ovh.net", "ns1.ovh.net"], "dnssecSupported": True}
        case ["GET", "record"]:
            records = ZONE.find(call.query.get("subDomain") or None, call.query.get("fieldType"))
            return 200, [record.id for record in records]
        case ["POST", "record"]:
            return create(call)
        case ["GET" | "DELETE" as method, "record", record_id]:
            if not (record := ZONE.by_id(record_id)):
                return 404, {"message": f"The requested object (id = {record_id}) does not exist"}
            if method == "GET":
                return 200, show(record)
            ZONE.remove([record])
            return 200, None
        case ["POST", "refresh"]:
            ZONE.publish_changes(call.publish)
            return 200, None
    raise no_route()


def authenticate(call):
    if call.headers["x-ovh-application"] != "secret-key":
        raise refusal(403, "INVALID_KEY", "This application key is invalid")
    if call.headers["x-ovh-consumer"] != "secret-consumer":
        raise refusal(403, "INVALID_CREDENTIAL", "This credential is not valid")
    timestamp = call.headers.get("x-ovh-timestamp", "")
    if not timestamp.isdecimal() or abs(int(timestamp) - now()) > MAX_SKEW:
        raise refusal(400, "QUERY_TIME_OUT", "Query out of time")
    head = f"secret-password+secret-consumer+{call.method}+https://{call.host}{call.target}"
    digest = hashlib.sha1(b"+".join([head.encode(), call.body, timestamp.encode()])).hexdigest()
    if call.headers["x-ovh-signature"] != f"$1${digest}":
        raise refusal(400, "INVALID_SIGNATURE", "Invalid signature")


def create(call):
    body = call.json(dict, bad_request("Invalid JSON received"))
    if unknown := body.keys() - {"fieldType", "subDomain", "target", "ttl"}:
        raise bad_request(f"Received not described parameters: ({', '.join(sorted(unknown))})")
    for key in ("fieldType", "target"):
        if not is_text(body.get(key)):
            raise bad_request(f"[{key}] Property is mandatory")
    ttl = body.get("ttl") or 0
    if ttl != 0 and not is_between(ttl, 60, MAX_TTL):
        raise bad_request("Invalid TTL: it must be 0 or at least 60")
    return 200, show(ZONE.add(body.get("subDomain") or "@", body["fieldType"], unquoted(body["target"]), ttl))


def show(record):
    return {
        "id": record.id,
        "zone": ZONE.name,
        "subDomain": "" if record.name == "@" else record.name,
        "fieldType": record.type,
        "target": record.quoted,
        "ttl": record.ttl,
    }


def now():
    return int(time.time()) + CLOCK_OFFSET


def no_route():
    return Rejected(404, {"class": "Client::NotFound", "message": "Got an invalid (or empty) URL"})


def bad_request(message):
    return Rejected(400, {"class": "Client::BadRequest", "message": message})


def refusal(status, code, message):
    http_code = {400: "400 Bad Request", 403: "403 Forbidden"}[status]
    return Rejected(status, {"errorCode": code, "httpCode": http_code, "message": message})
