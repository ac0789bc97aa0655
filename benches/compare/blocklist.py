"""A long list of bans, from a scripted CrowdSec or by command."""

from __future__ import annotations

import ipaddress
import json
import random
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from peers import gangplank, serving
from rig import Proxy, Rig, wait_for

COUNT = 100_000


def ranges() -> list[str]:
    """Of each twenty, one is an IPv4 range and two are IPv6. They lie on both sides of the client's address."""
    seeded = random.Random(1)
    found: set[str] = set()
    while len(found) < COUNT:
        kind = len(found) % 20
        if kind < 2:
            found.add(str(ipaddress.IPv6Network((0x2 << 124 | seeded.getrandbits(60) << 64, 64))))
        elif not (address := ipaddress.IPv4Address(seeded.getrandbits(32))).is_loopback:
            found.add(str(ipaddress.IPv4Network((address, 24), strict=False) if kind == 2 else address))
    return sorted(found)


def command(rig: Rig, proxy: Proxy, *arguments: str) -> str:
    variables = {"GANGPLANK_CONTROL_SOCKET": str(rig.folder / f"{proxy.port}.sock")}
    return subprocess.run([rig.binary, *arguments], env=variables, check=True, capture_output=True, text=True).stdout


def has_all(rig: Rig, proxy: Proxy) -> bool:
    return sum(json.loads(command(rig, proxy, "status", "--json"))["bans"]["in_force"].values()) >= COUNT


@contextmanager
def crowdsec() -> Iterator[dict[str, str]]:
    """Gives the proxy's variables."""
    usual = {"duration": "167h59m20.5s", "origin": "CAPI", "scenario": "crowdsecurity/http-probing", "type": "ban"}
    decisions = [
        usual | {"id": number, "scope": "Range" if "/" in value else "Ip", "value": value}
        for number, value in enumerate(ranges())
    ]
    whole, nothing = (json.dumps({"new": new, "deleted": None}).encode() for new in [decisions, None])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = whole if "startup=true" in self.path else nothing
            self.wfile.write(f"HTTP/1.0 200 OK\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"GANGPLANK_CROWDSEC_URL": f"http://127.0.0.1:{server.server_port}", "GANGPLANK_CROWDSEC_KEY": "bench"}
        server.shutdown()


@contextmanager
def start(rig: Rig, source: str) -> Iterator[Proxy]:
    """`source` is "CrowdSec" or "command". With any other there is no ban."""
    # Bans are stored in the configuration folder, and each number of sites has a folder of its own.
    sites = {"CrowdSec": 2, "command": 3}.get(source, 4)
    with crowdsec() as variables, serving(gangplank(rig, variables if source == "CrowdSec" else {}, sites)) as proxy:
        if source == "command":
            all_ranges = ranges()
            for first in range(0, COUNT, 20_000):
                command(rig, proxy, "ban", "--for=7d", *all_ranges[first : first + 20_000])
        if sites < 4:
            wait_for("the bans", lambda: has_all(rig, proxy), pause=0.5)
        time.sleep(6)
        yield proxy
