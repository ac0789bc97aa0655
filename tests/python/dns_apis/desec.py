"""deSEC's API: paths that end in a slash, quoted values, a minimum TTL of an hour, and throttled writes."""

import math
import time

from .call import Rejected, is_between, is_text
from .zone import Zone, is_quoted, unquoted

ZONE = Zone("desec.example.com", padding=3)
MIN_TTL = 3600
WRITES_PER_SECONDS = [(2, 1), (15, 60)]
WRITE_TIMES = []
NOT_FOUND = 404, {"detail": "Not found."}
TIMESTAMPS = {"created": "2026-01-01T00:00:00.000000Z", "touched": "2026-01-01T00:00:00.000000Z"}
DOMAIN = {"name": ZONE.name, "minimum_ttl": MIN_TTL, **TIMESTAMPS}


def handle(call):
    if call.headers["authorization"] != "Token secret-token":
        raise Rejected(401, {"detail": "Invalid token."})
    match call.route("/api/v1/"):
        case ["GET", "domains", ""]:
            name = call.query.get("owns_qname", ZONE.name).removesuffix(".")
            return 200, [DOMAIN] if f".{name}".endswith(f".{ZONE.name}") else []
        case [_, "domains", zone, *_, ""] if zone != ZONE.name:
            return NOT_FOUND
        case ["GET", "domains", _, ""]:
            return 200, DOMAIN
        case [method, "domains", _, "rrsets", *rest, ""]:
            if method != "GET" and (wait := throttle()):
                call.log(throttled=wait, provider="desec")
                detail = f"Request was throttled. Expected available in {wait} seconds."
                return 429, {"detail": detail}, ("Retry-After", str(wait))
            return handle_sets(call, rest)
    raise Rejected(*NOT_FOUND)


def handle_sets(call, path):
    match [call.method, *path]:
        case ["GET"]:
            name = call.query.get("subname")
            records = ZONE.find("@" if name == "" else name, call.query.get("type"))
            return 200, [show(*key) for key in dict.fromkeys((record.name, record.type) for record in records)]
        case ["POST" | "PUT" | "PATCH"]:
            return write_sets(call)
        case ["GET" | "PUT" | "PATCH" | "DELETE", subname, kind]:
            return handle_set(call, subname.removesuffix("...") or "@", kind)
    raise Rejected(405, {"detail": f'Method "{call.method}" not allowed.'})


def handle_set(call, name, kind):
    records = ZONE.find(name, kind)
    if call.method == "DELETE":
        ZONE.remove(records)
        return 204, b""
    if call.method == "GET":
        return (200, show(name, kind)) if records else NOT_FOUND
    if not records:
        raise Rejected(*NOT_FOUND)
    fields = read(call, dict)
    if call.method == "PATCH":
        fields = show(name, kind) | fields
    change = parse(call.method, fields)
    if change[:2] != (name, kind):
        raise invalid("subname", "Can only be written on create.")
    ZONE.replace(*change)
    return (200, show(name, kind)) if ZONE.find(name, kind) else (204, b"")


def write_sets(call):
    body = read(call, (dict, list) if call.method == "POST" else list)
    changes = [parse(call.method, fields) for fields in (body if isinstance(body, list) else [body])]
    for change in changes:
        ZONE.replace(*change)
    sets = [show(name, kind) for name, kind, values, _ in changes if values]
    return 201 if call.method == "POST" else 200, sets if isinstance(body, list) else sets[0]


def parse(method, fields):
    """The name, type, values and TTL that a set is to have."""
    if not isinstance(fields, dict) or not is_text(fields.get("type")):
        raise invalid("type", "This field is required.")
    if method == "PUT" and "subname" not in fields:
        raise invalid("subname", "This field is required.")
    name = fields.get("subname") or "@"
    kind = fields["type"]
    if ZONE.find(name, kind):
        if method == "POST":
            raise invalid("non_field_errors", "Another RRset with the same subdomain and type exists for this domain.")
        if method == "PATCH":
            fields = show(name, kind) | fields
    values = fields.get("records")
    if not isinstance(values, list) or not all(map(is_text, values)) or (method == "POST" and not values):
        raise invalid("records", "This field is required.")
    if kind == "TXT" and not all(map(is_quoted, values)):
        raise invalid("records", "Data for TXT records must be given using quotation marks.")
    if len(set(values)) != len(values):
        raise invalid("records", "Duplicate record content.")
    if (values or method == "PUT") and not is_between(fields.get("ttl"), MIN_TTL, 86400):
        raise invalid("ttl", f"Ensure this value is greater than or equal to {MIN_TTL}.")
    return name, kind, [unquoted(value) for value in values], fields.get("ttl")


def throttle():
    """The seconds to wait before this write, which is counted if there are none."""
    now = time.monotonic()
    if not WRITE_TIMES:
        # As if another client had just written twice, so that even a slow test meets a 429.
        WRITE_TIMES.extend([now, now])
    ends = [WRITE_TIMES[-count] + seconds for count, seconds in WRITES_PER_SECONDS if len(WRITE_TIMES) >= count]
    if max(ends) > now:
        return max(1, math.ceil(round(max(ends) - now, 3)))
    WRITE_TIMES.append(now)
    return 0


def read(call, shape):
    if call.headers.get_content_type() != "application/json":
        raise Rejected(415, {"detail": "Unsupported media type in request."})
    return call.json(shape, invalid("non_field_errors", "Invalid data."))


def show(name, kind):
    records = ZONE.find(name, kind)
    return {
        "domain": ZONE.name,
        "subname": "" if name == "@" else name,
        "name": f"{ZONE.absolute(name)}.",
        "type": kind,
        "records": [record.quoted for record in records],
        "ttl": records[0].ttl,
        **TIMESTAMPS,
    }


def invalid(field, message):
    return Rejected(400, {field: [message]})
