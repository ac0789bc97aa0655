"""netcup's CCP API: short sessions, errors inside a 200, and a priority of "0" on records that have none.

The file `netcup-empty` takes the starting records out of the zone, and listing an empty zone is error 5029.
"""

import time
import uuid

from .call import Rejected, is_text
from .zone import Zone

ZONE = Zone("netcup.example.com", padding=3)
ENDPOINT = "/run/webservice/servers/endpoint.php?JSON"
SESSION_SECONDS = 30
SESSION_ENDS = {}


def handle(call):
    if (call.method, call.target) != ("POST", ENDPOINT):
        raise Rejected(404, b"Not Found")
    if (call.folder / "netcup-empty").exists():
        ZONE.drop_foreign()
    malformed = invalid("", "Api key missing. JSON decode failed while validating request.")
    body = call.json(dict, malformed, any_content_type=True)
    action = body.get("action")
    param = body.get("param")
    if not isinstance(param, dict):
        raise malformed
    if (str(param.get("customernumber")), param.get("apikey")) != ("12345", "secret-key"):
        raise invalid(action, "The customer number or the api key is invalid.")
    if action == "login":
        return login(call, param)
    if SESSION_ENDS.get(str(param.get("apisessionid")), 0) < time.monotonic():
        raise Rejected(*reply(action, 4001, "Api session id in invalid format", "Api session not found."))
    if action == "logout":
        del SESSION_ENDS[param["apisessionid"]]
        call.log(sessions=len(SESSION_ENDS), provider="netcup")
        return reply(action, 2000, "Logout successful", "Session has been terminated successful.")
    if action not in ("infoDnsZone", "infoDnsRecords", "updateDnsRecords"):
        raise invalid(action, "The action does not exist.")
    domain = param.get("domainname")
    if not is_text(domain) or domain.endswith("."):
        raise invalid(action, "Value in field domainname does not match requirements of type: domainname. ")
    return update(domain, param) if action == "updateDnsRecords" else info(action, domain)


def login(call, param):
    if param.get("apipassword") != "secret-password":
        raise invalid("login", "The api password is invalid.")
    session = uuid.uuid4().hex
    SESSION_ENDS[session] = time.monotonic() + SESSION_SECONDS
    call.log(sessions=len(SESSION_ENDS), provider="netcup")
    return reply("login", 2000, "Login successful", "Session has been created successful.", {"apisessionid": session})


def info(action, domain):
    failed = "Getting DNS records failed"
    if domain != ZONE.name:
        return reply(action, 5029, failed, "Can not get DNS records for zone. Domain not found.")
    if action == "infoDnsZone":
        return reply(action, 2000, "DNS zone found", "DNS zone was found.", {"name": ZONE.name, "ttl": "86400"})
    if not ZONE.records:
        return reply(action, 5029, failed, "Can not get DNS records for zone. The zone has no DNS records.")
    return reply(action, 2000, "DNS records found", "DNS Records for this zone were found.", listing())


def update(domain, param):
    action = "updateDnsRecords"
    if domain != ZONE.name:
        return update_failure(f"The zone {domain} could not be found.")
    record_set = param.get("dnsrecordset")
    changes = record_set.get("dnsrecords") if isinstance(record_set, dict) else None
    if not isinstance(changes, list):
        raise invalid(action, "Value in field dnsrecordset does not match requirements of type: Dnsrecordset. ")
    for change in changes:
        check(change)
    for change in changes:
        record = ZONE.by_id(change.get("id"))
        if is_deletion(change):
            ZONE.remove([record] if record else [])
            continue
        record = record or ZONE.add(change["hostname"], change["type"], change["destination"], None)
        record.name = change["hostname"]
        record.type = change["type"]
        record.value = change["destination"]
    return reply(action, 2000, "DNS records successful updated", "The given DNS records were updated.", listing())


def check(change):
    for key in ("hostname", "type", "destination"):
        if not isinstance(change, dict) or not is_text(change.get(key)):
            raise invalid("updateDnsRecords", f"Value in field {key} does not match requirements. ")
    if change["type"] == "TXT" and '"' in change["destination"]:
        raise invalid("updateDnsRecords", "The name server automatically sets quotation marks.")
    if (change.get("id") or is_deletion(change)) and not ZONE.by_id(change.get("id")):
        raise Rejected(*update_failure("The record could not be found."))


def is_deletion(change):
    return str(change.get("deleterecord")).lower() == "true"


def listing():
    fixed = {"priority": "0", "deleterecord": False, "state": "yes"}
    records = [
        {"id": str(record.id), "hostname": record.name, "type": record.type, "destination": record.value, **fixed}
        for record in ZONE.records
    ]
    return {"dnsrecords": records}


def update_failure(cause):
    message = f"Can not update (all) DNS records for zone. {cause}"
    return reply("updateDnsRecords", 5028, "Update of DNS records failed", message)


def invalid(action, message):
    return Rejected(*reply(action, 4013, "Validation Error.", message))


def reply(action, code, summary, message, data=""):
    return 200, {
        "serverrequestid": uuid.uuid4().hex,
        "clientrequestid": "",
        "action": action,
        "status": "success" if code == 2000 else "error",
        "statuscode": code,
        "shortmessage": summary,
        "longmessage": message,
        "responsedata": data,
    }
