"""A scripted Docker API, for inventories that no test machine could run."""

from __future__ import annotations

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rig import Rig


def identity(site: int) -> str:
    return f"{site + 1:064x}"[::-1]


class Inventory:
    """Each container is on the host's network, and so leads to the one real backend."""

    def __init__(self, rig: Rig, sites: int) -> None:
        self.path, self.port = rig.folder / f"docker-{sites}.sock", rig.backend_port
        self.details: dict[str, bytes] = {}
        self.summaries: list[str] = []
        self.followers: list[socket.socket] = []
        for _ in range(sites):
            self.create()

    def create(self) -> int:
        site = len(self.details)
        name, state = f"/site{site}", {"Running": True, "StartedAt": "2026-01-01T00:00:00Z"}
        variables = [f"VIRTUAL_HOST=site{site}.bench.test", f"VIRTUAL_PORT={self.port}"]
        config = {"Env": variables + [f"APPLICATION_SETTING_{index}=value" for index in range(12)], "Labels": {}}
        detail = {"Id": identity(site), "Name": name, "State": state, "Config": config}
        self.details[identity(site)] = json.dumps(detail | {"HostConfig": {"NetworkMode": "host"}}).encode()
        self.summaries.append(json.dumps({"Id": identity(site), "Names": [name], "State": "running", "Status": "Up"}))
        return site

    def start_container(self) -> str:
        """Gives its host."""
        site = self.create()
        event = {"Type": "container", "Action": "start", "Actor": {"ID": identity(site)}, "timeNano": time.time_ns()}
        self.followers[-1].sendall(json.dumps(event).encode() + b"\n")
        return f"site{site}.bench.test"

    def answer(self, client: socket.socket) -> None:
        path = client.recv(8192).decode().split(" ")[1].split("?")[0]
        if path == "/events":
            client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            self.followers.append(client)
            return
        listing = path == "/containers/json"
        body = f"[{','.join(self.summaries)}]".encode() if listing else self.details.get(path.split("/")[2], b"")
        with client:
            client.sendall(f"HTTP/1.1 {200 if body else 404} -\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)

    @contextmanager
    def serving(self) -> Iterator[dict[str, str]]:
        """Gives the proxy's variables."""

        def accept_all(listener: socket.socket) -> None:
            while listener.fileno() >= 0:
                try:
                    self.answer(listener.accept()[0])
                except (OSError, IndexError):
                    continue

        self.path.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self.path))
            listener.listen(128)
            threading.Thread(target=accept_all, args=[listener], daemon=True).start()
            yield {"DOCKER_HOST": f"unix://{self.path}", "DOCKER_CONTAINER_FILTERS": ""}
