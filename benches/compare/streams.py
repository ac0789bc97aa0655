"""A plain TCP port before the backend, in Gangplank and in HAProxy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from clients import is_accepting
from peers import GANGPLANK, HAPROXY, gangplank
from rig import IMAGE, Proxy, Rig, free_port, run, wait_for

HAPROXY_BUFFERED, HAPROXY_SPLICING = "HAProxy, 64 KiB buffers", "HAProxy, splicing"
PEERS = [HAPROXY, HAPROXY_BUFFERED, HAPROXY_SPLICING]


@contextmanager
def gangplank_port(rig: Rig) -> Iterator[Proxy]:
    """An idle container on the host's network asks for the port, under a label that no other proxy routes."""
    port = free_port()
    label = f"{rig.label}-tcp"
    mapping = f"--env=VIRTUAL_TCP={port}:{rig.backend_port}"
    container = run("docker", "run", "--detach", "--network=host", f"--label={label}", mapping, IMAGE, "sleep", "1h")
    try:
        with gangplank(rig, {"DOCKER_CONTAINER_FILTERS": f"label={label}"}) as proxy:
            yield Proxy(proxy.pid, port)
    finally:
        run("docker", "rm", "--force", container.strip())


def haproxy_port(rig: Rig, name: str) -> AbstractContextManager[Proxy]:
    port = free_port()
    lines = [
        *("global", "nbthread 1", "maxconn 400"),
        *([] if name == HAPROXY else ["tune.bufsize 65536"]),
        *(["tune.pipesize 262144"] if name == HAPROXY_SPLICING else []),
        *("listen port", "mode tcp", "timeout connect 5s", "timeout client 1h", "timeout server 1h"),
        *(["option splice-auto"] if name == HAPROXY_SPLICING else []),
        f"bind 127.0.0.1:{port}",
        f"server app 127.0.0.1:{rig.backend_port}\n",
    ]
    (rig.folder / f"{port}.cfg").write_text("\n".join(lines))
    return rig.start(["haproxy", "-f", rig.folder / f"{port}.cfg"], port)


@contextmanager
def start(rig: Rig, name: str) -> Iterator[Proxy]:
    with gangplank_port(rig) if name == GANGPLANK else haproxy_port(rig, name) as proxy:
        wait_for(f"port {proxy.port}", lambda: is_accepting(proxy))
        yield proxy
