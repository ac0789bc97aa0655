"""DigitalOcean's API: paged lists, whose filter takes a whole name although records carry a relative one."""

from urllib.parse import urlencode

from .call import Rejected, is_between, is_text
from .zone import MAX_TTL, Zone

ZONE = Zone("digitalocean.example.com", padding=210)
NOT_FOUND = 404, {"id": "not_found", "message": "The resource you were accessing could not be found."}


def handle(call):
    if call.headers["authorization"] != "Bearer secret-token":
        raise Rejected(401, {"id": "unauthorized", "message": "Unable to authenticate you"})
    match call.route("/v2/"):
        case ["GET", "domains"]:
            return paged(call, "domains", [{"name": name, "ttl": 1800} for name in ZONE.account(210)])
        case [_, "domains", zone, *_] if zone != ZONE.name:
            return NOT_FOUND
        case ["GET", "domains", _]:
            return 200, {"domain": {"name": ZONE.name, "ttl": 1800}}
        case ["GET", "domains", _, "records"]:
            name = call.query.get("name")
            records = ZONE.find(kind=call.query.get("type"))
            found = [show(record) for record in records if name in (None, ZONE.absolute(record.name))]
            return paged(call, "domain_records", found)
        case ["POST", "domains", _, "records"]:
            return create(call)
        case ["GET" | "DELETE" as method, "domains", _, "records", record_id]:
            if not (record := ZONE.by_id(record_id)):
                return NOT_FOUND
            if method == "GET":
                return 200, {"domain_record": show(record)}
            ZONE.remove([record])
            return 204, b""
    raise Rejected(*NOT_FOUND)


def create(call):
    body = call.json(dict, Rejected(400, {"id": "bad_request", "message": "Your request body was malformed."}))
    for key in ("type", "name", "data"):
        if not is_text(body.get(key)):
            raise invalid(f"The record's {key} is required.")
    ttl = body.get("ttl", 1800)
    if not is_between(ttl, 30, MAX_TTL):
        raise invalid("Ttl must be greater than or equal to 30.")
    name = ZONE.relative(body["name"][:-1]) if body["name"].endswith(".") else body["name"]
    return 201, {"domain_record": show(ZONE.add(name, body["type"], body["data"], ttl))}


def show(record):
    unused = dict.fromkeys(["priority", "port", "weight", "flags", "tag"])
    return {"id": record.id, "type": record.type, "name": record.name, "data": record.value, "ttl": record.ttl} | unused


def paged(call, key, items):
    page, number, _, last = call.page(items, 20, 200)
    numbers = {"first": 1, "prev": number - 1} if number > 1 else {}
    if number < last:
        numbers |= {"next": number + 1, "last": last}
    address = f"https://{call.host}{call.path}"
    pages = {link: f"{address}?{urlencode(call.query | {'page': to})}" for link, to in numbers.items()}
    return 200, {key: page, "links": {"pages": pages} if pages else {}, "meta": {"total": len(items)}}


def invalid(message):
    return Rejected(422, {"id": "unprocessable_entity", "message": message})
