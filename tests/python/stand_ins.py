"""Stand-ins for services that no test may contact, on one HTTPS port and told apart by host name.

They cover only the calls that Gangplank makes. TXT records go to Pebble's DNS server. Files in
/stand-ins steer them, and /stand-ins/log has a line of JSON for each call of interest.
"""

import base64
import http.client
import json
import ssl
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import dns_apis

FOLDER = Path("/stand-ins")


def log(**entry):
    with (FOLDER / "log").open("a") as file:
        file.write(json.dumps(entry) + "\n")


def publish(name, values):
    for command, body in [("clear-txt", {})] + [("set-txt", {"value": value}) for value in values]:
        dns = http.client.HTTPConnection("pebble", 8055)
        dns.request("POST", f"/{command}", json.dumps({"host": f"{name}.", **body}))
        dns.getresponse().read()
    log(txt=name, count=len(values))


class Handler(BaseHTTPRequestHandler):
    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.url = urlsplit(self.path)
        self.query = dict(parse_qsl(self.url.query, keep_blank_values=True))
        service = {
            **dict.fromkeys(dns_apis.HOSTS, self.dns_api),
            "api.zerossl.com": self.zerossl,
            "hooks.test": self.webhook,
        }.get(self.headers["host"], self.acme)
        status, body, headers = service()
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_HEAD = do_PUT = do_PATCH = do_DELETE = serve

    def dns_api(self):
        return dns_apis.answer(dns_apis.Call(self.command, self.path, self.headers, self.body, FOLDER, publish, log))

    def zerossl(self):
        by_key = (self.url.path, self.query.get("access_key")) == ("/acme/eab-credentials", "secret-key")
        by_email = self.url.path == "/acme/eab-credentials-email" and b"email=" in self.body
        if self.command == "POST" and (by_key or by_email):
            return 200, {"success": True, **json.loads((FOLDER / "binding").read_text())}, []
        return 200, {"success": False, "error": {"code": 101, "type": "invalid_access_key"}}, []

    def webhook(self):
        log(webhook=json.loads(self.body), content_type=self.headers["content-type"])
        return 204, b"", []

    def acme(self):
        """Pebble, plus what it lacks: renewal information (RFC 9773), profiles, rate limits and some verdicts."""
        if self.url.path.startswith("/renewal-info/"):
            identifier = self.url.path.removeprefix("/renewal-info/")
            log(advised=identifier)
            year = 2020 if (FOLDER / "urgent").exists() and (FOLDER / "urgent").read_text() == identifier else 2099
            window = {"start": f"{year}-01-01T00:00:00Z", "end": f"{year}-01-02T00:00:00Z"}
            return 200, {"suggestedWindow": window}, [("Retry-After", "21600")]
        extras = {}
        if self.url.path == "/order-plz":
            order = json.loads(base64.urlsafe_b64decode(json.loads(self.body)["payload"] + "=="))
            extras = {key: order[key] for key in ("replaces", "profile") if key in order}
            log(order=extras)
            if (FOLDER / "limited").exists():
                problem = {"type": "urn:ietf:params:acme:error:rateLimited", "detail": "too many orders", "status": 429}
                return 429, problem, [("Content-Type", "application/problem+json"), ("Retry-After", "172800")]
        pebble = http.client.HTTPSConnection("pebble", 14000, context=ssl._create_unverified_context())
        pebble.request(self.command, self.url.path, self.body or None, dict(self.headers))
        response = pebble.getresponse()
        body = response.read()
        if self.url.path == "/dir":
            meta = {"profiles": {"classic": "The usual", "shortlived": "Six days"}}
            extras = {"renewalInfo": f"https://{self.headers['host']}/renewal-info", "meta": meta}
            extras["padding"] = "x" * int(self.query.get("padding", 0))
        if self.url.path.startswith("/authZ/") and (FOLDER / "verdict").exists():
            challenges = json.loads(body).get("challenges", [])
            if json.loads(body).get("status") == "valid":
                error = {"type": f"urn:ietf:params:acme:error:{(FOLDER / 'verdict').read_text()}", "detail": "no"}
                extras = {"status": "invalid", "challenges": [{**one, "error": error} for one in challenges]}
        if extras and response.status < 300:
            body = {**json.loads(body), **extras}
        dropped = ("content-length", "transfer-encoding", "connection", "date")
        return response.status, body, [header for header in response.getheaders() if header[0].lower() not in dropped]


if __name__ == "__main__":
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(FOLDER / "https.crt", FOLDER / "https.key")
    server = ThreadingHTTPServer(("", 443), Handler)
    server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    print("ready", flush=True)
    server.serve_forever()
