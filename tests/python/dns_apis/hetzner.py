"""Hetzner Cloud's DNS: record sets with one TTL and quoted values, changed by actions that are polled."""

from .call import Rejected, is_between, is_text
from .zone import MAX_TTL, Zone, is_quoted, unquoted

ZONE = Zone("hetzner.example.com", padding=110)
ZONE_ID = 4711
COMMANDS = {
    "add_records": "add_rrset_records",
    "remove_records": "remove_rrset_records",
    "set_records": "set_rrset_records",
    "change_ttl": "change_rrset_ttl",
}
ACTIONS = {}


def handle(call):
    if call.headers["authorization"] != "Bearer secret-token":
        raise Rejected(*error(401, "unauthorized", "unable to authenticate"))
    match call.route("/v1/"):
        case ["GET", "actions", action_id] | ["GET", "zones", "actions", action_id] if action_id in ACTIONS:
            finished = {"status": "success", "progress": 100, "finished": "2026-01-01T00:00:01Z"}
            return 200, {"action": ACTIONS[action_id] | finished}
        case ["GET", "zones"]:
            zones = [show_zone(name) for name in ZONE.account(60) if call.query.get("name", name) == name]
            return paged(call, "zones", zones, 50)
        case [method, "zones", zone, *rest] if zone in (ZONE.name, str(ZONE_ID)):
            return handle_zone(call, [method, *rest])
        case [_, "zones", zone, *_] if zone != "actions":
            return error(404, "not_found", "zone not found")
    raise Rejected(*error(404, "not_found", "not found"))


def handle_zone(call, route):
    match route:
        case ["GET"]:
            return 200, {"zone": show_zone(ZONE.name)}
        case ["GET", "rrsets"]:
            records = ZONE.find(call.query.get("name"), call.query.get("type"))
            keys = dict.fromkeys((record.name, record.type) for record in records)
            return paged(call, "rrsets", [show(*key) for key in keys], 100)
        case ["POST", "rrsets"]:
            return create(call)
        case ["POST", "rrsets", name, kind, "actions", "add_records"]:
            add_records(name, kind, read(call))
            return 201, start(COMMANDS["add_records"])
        case [_, "rrsets", name, kind, *_] if not ZONE.find(name, kind):
            return error(404, "not_found", "rrset not found")
        case ["GET", "rrsets", name, kind]:
            return 200, {"rrset": show(name, kind)}
        case ["DELETE", "rrsets", name, kind]:
            ZONE.remove(ZONE.find(name, kind))
            return 201, start("delete_rrset")
        case ["POST", "rrsets", name, kind, "actions", action] if action in COMMANDS:
            change(name, kind, action, read(call))
            return 201, start(COMMANDS[action])
    raise Rejected(*error(404, "not_found", "not found"))


def create(call):
    body = read(call)
    for key in ("name", "type"):
        if not is_text(body.get(key)):
            raise invalid(key, "is required")
    if ZONE.find(body["name"], body["type"]):
        raise Rejected(*error(409, "uniqueness_error", "rrset already exists"))
    add_records(body["name"], body["type"], body)
    return 201, {"rrset": show(body["name"], body["type"]), **start("create_rrset")}


def add_records(name, kind, body):
    if name != name.lower() or name.endswith((".", ZONE.name)):
        raise invalid("name", "must be in lower case, and must not end with a dot or the zone's name")
    values = read_values(kind, body)
    ttl = read_ttl(body)
    if existing := ZONE.find(name, kind):
        if None not in (ttl, existing[0].ttl) and ttl != existing[0].ttl:
            raise invalid("ttl", "must be the same as the TTL of the existing RRSet")
        ttl = existing[0].ttl
    # The reference does not say what a duplicate does, so a client should not depend on it.
    if any(ZONE.has(name, kind, value) for value in values):
        raise invalid("records", "duplicate value")
    for value in values:
        ZONE.add(name, kind, value, ttl)


def change(name, kind, action, body):
    records = ZONE.find(name, kind)
    if action == "change_ttl":
        ZONE.replace(name, kind, [record.value for record in records], read_ttl(body))
    elif action == "set_records":
        ZONE.replace(name, kind, read_values(kind, body), records[0].ttl)
    else:
        values = read_values(kind, body)
        ZONE.remove(record for record in records if record.value in values)


def read(call):
    return call.json(dict, Rejected(*error(400, "json_error", "invalid JSON in request")))


def read_values(kind, body):
    records = body.get("records")
    if not isinstance(records, list) or not records:
        raise invalid("records", "must not be empty")
    values = [record.get("value") if isinstance(record, dict) else None for record in records]
    if not all(map(is_text, values)) or len(set(values)) != len(values):
        raise invalid("records", "must only contain distinct record values")
    if kind == "TXT" and not all(map(is_quoted, values)):
        raise invalid("records", "TXT records must be fully escaped with double quotes")
    return [unquoted(value) for value in values]


def read_ttl(body):
    if body.get("ttl") is not None and not is_between(body["ttl"], 60, MAX_TTL):
        raise invalid("ttl", f"must be between 60 and {MAX_TTL}")
    return body.get("ttl")


def start(command):
    action = {
        "id": len(ACTIONS) + 1,
        "command": command,
        "status": "running",
        "progress": 0,
        "started": "2026-01-01T00:00:00Z",
        "finished": None,
        "resources": [{"id": ZONE_ID, "type": "zone"}],
        "error": None,
    }
    ACTIONS[str(action["id"])] = action
    return {"action": action}


def show_zone(name):
    zone_id = ZONE_ID if name == ZONE.name else ZONE.account(60).index(name) + 1
    return {"id": zone_id, "name": name, "mode": "primary", "status": "ok", "ttl": 3600}


def show(name, kind):
    records = ZONE.find(name, kind)
    values = [{"value": record.quoted, "comment": ""} for record in records]
    ttl = records[0].ttl
    return {"id": f"{name}/{kind}", "zone": ZONE_ID, "name": name, "type": kind, "ttl": ttl, "records": values}


def paged(call, key, items, max_size):
    page, number, size, last = call.page(items, 25, max_size)
    pagination = {
        "page": number,
        "per_page": size,
        "previous_page": number - 1 or None,
        "next_page": number + 1 if number < last else None,
        "last_page": last,
        "total_entries": len(items),
    }
    return 200, {key: page, "meta": {"pagination": pagination}}


def invalid(field, message):
    return Rejected(*error(422, "invalid_input", message, {"fields": [{"name": field, "messages": [message]}]}))


def error(status, code, message, details=None):
    return status, {"error": {"code": code, "message": message, "details": details}}
