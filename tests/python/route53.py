"""Route 53 on an HTTPS port: moto, behind the signature check that moto lacks.

The arguments are the domains that get a foreign TXT value at their challenge name. The public zone's TXT values go
to Pebble's DNS server, and /route53/records.json has all record sets of both zones.
"""

import http.client
import json
import re
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import escape

import boto3
import moto
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from moto.core.models import botocore_stubber

FOLDER = Path("/route53")
ACCOUNTS = {
    "AKIALASTING": Credentials("AKIALASTING", "secret-key/with+signs"),
    "ASIATEMPORARY": Credentials("ASIATEMPORARY", "secret-key/with+signs", "secret-session/token+="),
}
AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 Credential=(?P<key>\w+)/\d{8}/(?P<scope>[^,]+)/aws4_request, ?"
    r"SignedHeaders=(?P<headers>[^,]+), ?Signature=(?P<signature>\w+)"
)
LOCK = threading.Lock()


class Zones:
    def __init__(self, domains):
        self.client = boto3.client("route53", region_name="us-east-1")
        self.published = {}
        # The private zone is made first, so that it is listed first.
        vpc = {"VPCRegion": "eu-west-1", "VPCId": "vpc-1"}
        self.private = self.create("private", VPC=vpc, HostedZoneConfig={"PrivateZone": True})
        self.public = self.create("public")
        alias = {"HostedZoneId": "Z2FDTNDATAQYW2", "DNSName": "cdn.example.net.", "EvaluateTargetHealth": False}
        foreign = [{"Value": '"somebody else\'s"'}]
        # A listing that starts at a challenge name goes on to these, which have neither a TTL nor values.
        for name in ["example.com.", "zz.example.com.", *(f"www.{domain}." for domain in domains)]:
            self.add(Name=name, Type="A", AliasTarget=alias)
        for domain in domains:
            self.add(Name=f"_acme-challenge.{domain}.", Type="TXT", TTL=7200, ResourceRecords=foreign)
        self.publish()

    def create(self, reference, **more):
        zone = self.client.create_hosted_zone(Name="example.com.", CallerReference=reference, **more)
        return zone["HostedZone"]["Id"]

    def add(self, **record_set):
        batch = {"Changes": [{"Action": "CREATE", "ResourceRecordSet": record_set}]}
        self.client.change_resource_record_sets(HostedZoneId=self.public, ChangeBatch=batch)

    def record_sets(self, zone):
        return self.client.list_resource_record_sets(HostedZoneId=zone)["ResourceRecordSets"]

    def publish(self):
        public = self.record_sets(self.public)
        texts = {one["Name"]: one["ResourceRecords"] for one in public if one["Type"] == "TXT"}
        for name in texts.keys() | self.published.keys():
            if texts.get(name) != self.published.get(name):
                tell_dns("clear-txt", host=name)
                for record in texts.get(name, []):
                    tell_dns("set-txt", host=name, value=record["Value"].strip('"'))
        self.published = texts
        (FOLDER / "next.json").write_text(json.dumps({"public": public, "private": self.record_sets(self.private)}))
        (FOLDER / "next.json").replace(FOLDER / "records.json")


def tell_dns(command, **body):
    dns = http.client.HTTPConnection("pebble", 8055)
    dns.request("POST", f"/{command}", json.dumps(body))
    dns.getresponse().read()


class Handler(BaseHTTPRequestHandler):
    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
        status, body = self.refusal() or self.ask_moto()
        body = with_paging(body if isinstance(body, bytes) else body.encode())
        self.send_response(status)
        self.send_header("Content-Type", "text/xml")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = serve

    def log_request(self, status):
        print(self.headers["host"], self.command, self.path, status, flush=True)

    def refusal(self):
        claim = AUTHORIZATION.fullmatch(self.headers.get("authorization", ""))
        if not claim or not {"host", "x-amz-date"} <= set(claim["headers"].split(";")):
            return forbidden("IncompleteSignature", "The Authorization header is missing or incomplete.")
        account = ACCOUNTS.get(claim["key"])
        if not account or account.token != self.headers["x-amz-security-token"]:
            return forbidden("InvalidClientTokenId", "The security token included in the request is invalid.")
        if claim["scope"] != "us-east-1/route53":
            return forbidden("SignatureDoesNotMatch", "Credential should be scoped to a valid region.")
        url = urlsplit(self.path)
        request = AWSRequest(
            self.command,
            f"https://{self.headers['host']}{url.path}",
            headers={name: self.headers.get(name, "") for name in claim["headers"].split(";")},
            params=dict(parse_qsl(url.query, keep_blank_values=True)),
            data=self.body,
        )
        request.context["timestamp"] = self.headers["x-amz-date"]
        signer = SigV4Auth(account, "route53", "us-east-1")
        canonical = signer.canonical_request(request)
        if signer.signature(signer.string_to_sign(request, canonical), request) != claim["signature"]:
            # AWS quotes the request too, and with it any session token.
            message = "The request signature we calculated does not match the signature you provided."
            return forbidden("SignatureDoesNotMatch", f"{message} The Canonical String should have been '{canonical}'")
        return None

    def ask_moto(self):
        headers = {"Authorization": self.headers["authorization"], "Content-Type": "text/xml"}
        request = AWSRequest(self.command, f"https://route53.amazonaws.com{self.path}", headers, self.body)
        with LOCK:
            status, _, body = botocore_stubber.process_request(request.prepare())
            if self.command == "POST":
                self.server.zones.publish()
        return status, body


def with_paging(body):
    """Route 53 always has these two fields in this answer, and moto leaves them out."""
    end = b"</ListHostedZonesByNameResponse>"
    return body.replace(end, b"<IsTruncated>false</IsTruncated><MaxItems>100</MaxItems>" + end)


def forbidden(code, message):
    error = f"<Error><Type>Sender</Type><Code>{code}</Code><Message>{escape(message)}</Message></Error>"
    return 403, f'<ErrorResponse xmlns="https://route53.amazonaws.com/doc/2013-04-01/">{error}</ErrorResponse>'


if __name__ == "__main__":
    moto.mock_aws().start()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(FOLDER / "https.crt", FOLDER / "https.key")
    server = ThreadingHTTPServer(("", 443), Handler)
    server.zones = Zones(sys.argv[1:])
    server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    print("ready", flush=True)
    server.serve_forever()
