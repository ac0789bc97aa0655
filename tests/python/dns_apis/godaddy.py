"""GoDaddy's v1 API, where PATCH appends, PUT replaces all that the path names, and records have no ids."""

from .call import Rejected, is_between, is_text
from .zone import Record, Zone

ZONE = Zone("godaddy.example.com", padding=3)
FIELDS = {"type", "name", "data", "ttl", "priority", "port", "protocol", "service", "weight"}


def handle(call):
    if call.headers["authorization"] not in ("sso-key secret-key:secret-password", "Bearer secret-token"):
        raise Rejected(*error(401, "UNABLE_TO_AUTHENTICATE", "Unauthorized : Could not authenticate API key/secret"))
    match call.route("/v1/"):
        case [_, "domains", zone, *_] if zone != ZONE.name:
            return error(404, "UNKNOWN_DOMAIN", "The given domain is not registered, or does not have a zone file")
        case ["GET", "domains", _]:
            return 200, {"domain": ZONE.name, "domainId": 1, "status": "ACTIVE"}
        case ["GET", "domains", _, "records", *scope] if len(scope) <= 2:
            return 200, [show(record) for record in find(*scope)]
        case ["PATCH", "domains", _, "records"]:
            return write(read(call, []), replaced=[])
        case ["PUT", "domains", _, "records", *scope] if len(scope) <= 2:
            return write(read(call, scope), replaced=find(*scope))
        case ["DELETE", "domains", _, "records", kind, name]:
            if not (records := find(kind, name)):
                return error(404, "RECORD_NOT_FOUND", "Record not found")
            ZONE.remove(records)
            return 204, b""
    raise Rejected(*error(404, "NOT_FOUND", "There is no method to handle request"))


def find(kind=None, name=None):
    return ZONE.find(name and name.lower(), kind)


def read(call, scope):
    """The body's records, with the type and name from the path where it has them."""
    entries = call.json(list, invalid("records", "UNEXPECTED_TYPE", "is not a array"))
    if not entries:
        raise Rejected(*error(422, "INVALID_BODY", "Records must be specified"))
    records = []
    for index, entry in enumerate(entries):
        path = f"records[{index}]"
        if not isinstance(entry, dict) or entry.keys() - FIELDS:
            raise invalid(path, "UNEXPECTED_PROPERTY", "does not exist in the schema")
        fields = entry | dict(zip(["type", "name"], scope, strict=False))
        for key in ("type", "name", "data"):
            if not is_text(fields.get(key)):
                raise invalid(f"{path}.{key}", "MISSING_PROPERTY", "is missing and it is required")
        # The schema has it as optional, but a record without it has been seen refused.
        if not is_between(fields.get("ttl"), 600, 604800):
            raise invalid(f"{path}.ttl", "UNKNOWN_RESTRICTION", "must have a minimum value of 600")
        records.append(Record(fields["name"].lower(), fields["type"], fields["data"], fields["ttl"]))
    return records


def write(records, replaced):
    after = [record for record in ZONE.records if record not in replaced] + records
    if len({(record.name, record.type, record.value) for record in after}) != len(after):
        raise Rejected(*error(422, "DUPLICATE_RECORD", "Another record with the same attributes already exists"))
    ZONE.records = after
    return 200, b""


def show(record):
    return {"data": record.value, "name": record.name, "ttl": record.ttl, "type": record.type}


def invalid(path, code, message):
    summary = "Request body doesn't fulfill schema, see details in `fields`"
    return Rejected(*error(422, "INVALID_BODY", summary, fields=[{"code": code, "message": message, "path": path}]))


def error(status, code, message, **more):
    return status, {"code": code, "message": message, **more}
