"""The load: h2load for requests, and Python's TLS client where h2load cannot resume or stay idle."""

from __future__ import annotations

import re
import socket
import ssl
import tempfile
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException, HTTPResponse
from pathlib import Path

from rig import HOST, Proxy, run

CIPHER = "TLS_AES_128_GCM_SHA256"
# openssl.cnf, beside this file, gives it the cipher and the key exchange.
CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
CONTEXT.check_hostname, CONTEXT.verify_mode = False, ssl.CERT_NONE


class VoidRound(Exception):
    """A request failed, so the round's figure counts for nothing."""


def h2load(proxy: Proxy, path: str, *options: str, scheme: str = "https") -> int:
    """Gives the number of requests."""
    target = (f"--connect-to=127.0.0.1:{proxy.port}", f"{scheme}://{HOST}:{proxy.port}{path}")
    output = run("h2load", f"--tls13-ciphers={CIPHER}", "--groups=X25519", *options, *target)
    counts = re.search(
        r"(\d+) succeeded, 0 failed, 0 errored, 0 timeout\nstatus codes: \d+ 2xx, 0 3xx, 0 4xx, 0 5xx", output
    )
    if not counts or counts[1] == "0":
        raise VoidRound(output)
    return int(counts[1])


def p99_milliseconds(proxy: Proxy, rate: float, seconds: int) -> float:
    with tempfile.NamedTemporaryFile() as log:
        # The clients start a millisecond apart, so that they do not send in step.
        pace = (
            "--clients=32",
            "--rate=1",
            "--rate-period=1ms",
            f"--rps={rate / 32}",
            f"--requests={int(rate * seconds)}",
        )
        h2load(proxy, "/1k", "--h1", *pace, f"--log-file={log.name}")
        times = sorted(int(line.split()[2]) for line in Path(log.name).read_text().splitlines())
    return times[len(times) * 99 // 100] / 1000


def connect(proxy: Proxy, host: str = HOST, session: ssl.SSLSession | None = None) -> ssl.SSLSocket:
    tcp = socket.create_connection(("127.0.0.1", proxy.port), timeout=60)
    tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return CONTEXT.wrap_socket(tcp, server_hostname=host, session=session)


def get(stream: ssl.SSLSocket, host: str = HOST) -> int:
    stream.sendall(f"GET /1k HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
    response = HTTPResponse(stream)
    response.begin()
    response.read()
    return response.status


def backend_request(proxy: Proxy) -> str | None:
    """The id that the backend gave to the request that `/cached` was made for. It repeats on a hit."""
    with connect(proxy) as stream:
        stream.sendall(f"GET /cached HTTP/1.1\r\nHost: {HOST}:{proxy.port}\r\n\r\n".encode())
        response = HTTPResponse(stream)
        response.begin()
        response.read()
        return response.getheader("X-Id")


def is_serving(proxy: Proxy, host: str) -> bool:
    try:
        with connect(proxy, host) as stream:
            return get(stream, host) == 200
    except (OSError, HTTPException):
        return False


def is_accepting(proxy: Proxy) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", proxy.port)) == 0


def handshakes(proxy: Proxy, count: int, resume: bool) -> int:
    """Each connection carries one request."""

    def client(turns: int) -> int:
        session = None
        for _ in range(turns):
            with connect(proxy, session=session) as stream:
                is_as_meant = stream.session_reused == (session is not None) and CIPHER in (stream.cipher() or ())
                if get(stream) != 200 or not is_as_meant:
                    raise VoidRound(f"resumed: {stream.session_reused}, cipher: {stream.cipher()}")
                session = stream.session if resume else None
        return turns

    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(client, [count // 4] * 4))
