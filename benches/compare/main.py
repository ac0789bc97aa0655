"""Measures Gangplank beside nginx, HAProxy and Caddy. Run it with scripts/bench; docs/performance.md has the method."""

from __future__ import annotations

import argparse
import os
import resource
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import blocklist
import streams
from clients import VoidRound, backend_request, connect, get, h2load, handshakes, p99_milliseconds
from inventory import Inventory
from peers import (
    CADDY,
    GANGPLANK,
    GANGPLANK_CACHING,
    GANGPLANK_LOGGING,
    HAPROXY,
    NGINX,
    NGINX_CACHING,
    NGINX_LOGGING,
    NGINX_STOCK,
    RELAY,
    certificates,
    gangplank,
    serving,
    start,
)
from report import Result, chart, interleave
from rig import CLIENT_CORE, REPOSITORY, Proxy, Rig, wait_for

PEERS = [NGINX, HAPROXY, CADDY]
SMALL = ("/1k", "--h1", "--clients=64")
SMALL_HTTP2 = ("/1k", "--clients=8", "--max-concurrent-streams=8")


class Bench:
    def __init__(self, rig: Rig, rounds: int) -> None:
        self.rig, self.rounds = rig, rounds
        self.charted: list[Result] = []

    def cost(self, work: str, proxies: Mapping[str, Proxy], load: Callable[[Proxy], int]) -> Result:
        def measure(proxy: Proxy) -> float:
            before = proxy.cpu_seconds()
            requests = load(proxy)
            return (proxy.cpu_seconds() - before) * 1e6 / requests

        return interleave(
            work, "µs of CPU", self.rounds, {name: partial(measure, one) for name, one in proxies.items()}
        )

    def race(self, work: str, others: list[str], load: Callable[[Proxy], int]) -> Result:
        with ExitStack() as running:
            proxies = {name: running.enter_context(start(self.rig, name)) for name in [GANGPLANK, *others]}
            self.charted.append(self.cost(work, proxies, load))
        return self.charted[-1]

    def http1(self) -> None:
        others = [GANGPLANK_LOGGING, NGINX, NGINX_LOGGING, NGINX_STOCK, HAPROXY, CADDY, RELAY]
        result = self.race("HTTP/1.1, 1 KiB", others, lambda proxy: h2load(proxy, *SMALL, "--duration=1"))
        result.compare(GANGPLANK, [NGINX], 1.1)
        result.compare(GANGPLANK_LOGGING, [NGINX_LOGGING], 1.1)
        result.compare(GANGPLANK, [NGINX_STOCK], 2)
        result.compare(GANGPLANK, [CADDY], 4)

    def http2(self) -> None:
        result = self.race("HTTP/2, 1 KiB", PEERS, lambda proxy: h2load(proxy, *SMALL_HTTP2, "--duration=1"))
        result.compare(GANGPLANK, [NGINX], 1.25)
        result.compare(GANGPLANK, [HAPROXY], 1)

    def bulk(self) -> None:
        options = ("--h1", "--clients=8", "--requests=600")
        result = self.race("1 MiB download", PEERS, lambda proxy: h2load(proxy, "/1m", *options))
        result.compare(GANGPLANK, PEERS, 1.5)
        result = self.race(
            "1 MiB upload", PEERS, lambda proxy: h2load(proxy, "/up", *options, f"--data={self.rig.folder}/1m")
        )
        result.compare(GANGPLANK, PEERS, 1.5)

    def connections(self) -> None:
        for work, resume in [("New connection", False), ("Resumed connection", True)]:
            self.race(work, PEERS, partial(handshakes, count=600, resume=resume)).compare(GANGPLANK, PEERS, 1.1)

    def cache(self) -> None:
        def hits(options: tuple[str, ...], proxy: Proxy) -> int:
            stored = backend_request(proxy)
            requests = h2load(proxy, "/cached", *options, "--duration=1")
            if stored is None or backend_request(proxy) != stored:
                raise VoidRound("the response did not come from the cache")
            return requests

        with ExitStack() as running:
            names = [GANGPLANK_CACHING, NGINX_CACHING]
            proxies = {name: running.enter_context(start(self.rig, name)) for name in names}
            for version, load in [("HTTP/1.1", SMALL), ("HTTP/2", SMALL_HTTP2)]:
                result = self.cost(f"Cache hit, {version}, 1 KiB", proxies, partial(hits, load[1:]))
                result.compare(GANGPLANK_CACHING, [NGINX_CACHING], 1)

    def tcp(self) -> None:
        def load(options: tuple[str, ...], proxy: Proxy) -> int:
            return h2load(proxy, *options, scheme="http")

        bulk = ("--h1", "--clients=8", "--requests=2000")
        with ExitStack() as running:
            names = [GANGPLANK, *streams.PEERS]
            proxies = {name: running.enter_context(streams.start(self.rig, name)) for name in names}
            for work, options in [
                ("1 MiB down", ("/1m", *bulk)),
                ("1 MiB up", ("/up", *bulk, f"--data={self.rig.folder}/1m")),
                ("1 KiB exchange", (*SMALL, "--duration=1")),
            ]:
                result = self.cost(f"TCP, {work}", proxies, partial(load, options))
                for peer in streams.PEERS:
                    result.compare(GANGPLANK, [peer], 1)

    def latency(self) -> None:
        with start(self.rig, GANGPLANK) as ours, start(self.rig, NGINX) as theirs:
            rate = h2load(theirs, *SMALL, "--duration=2") / 4
            measures = {
                name: partial(p99_milliseconds, proxy, rate, 2) for name, proxy in [(GANGPLANK, ours), (NGINX, theirs)]
            }
            interleave(f"p99 at {rate:,.0f} requests a second", "ms", self.rounds, measures).compare(
                GANGPLANK, [NGINX], 1
            )

    def idle(self) -> None:
        def measure(name: str) -> float:
            with start(self.rig, name) as proxy, ExitStack() as held:
                streams = [held.enter_context(connect(proxy)) for _ in range(10_000)]
                assert all(get(stream) == 200 for stream in streams)
                time.sleep(3)
                memory = proxy.megabytes()
                assert all(get(stream) == 200 for stream in streams[::100])
                return memory

        measures = {name: partial(measure, name) for name in [GANGPLANK, NGINX]}
        interleave("10,000 idle TLS connections", "MB", 1, measures).compare(GANGPLANK, [NGINX], 1)

    def sites(self) -> None:
        with ExitStack() as running:
            proxies = {}
            for count in [10_000, 10]:
                variables = running.enter_context(Inventory(self.rig, count).serving())
                starting = gangplank(self.rig, variables, count)
                proxies[f"{count:,} sites"] = running.enter_context(serving(starting, f"site{count - 1}.bench.test"))
            result = self.cost("HTTP/1.1, 1 KiB", proxies, lambda proxy: h2load(proxy, *SMALL, "--duration=3"))
            result.compare("10,000 sites", ["10 sites"], 0.95)

    def bans(self) -> None:
        sources = {"No bans": "", "100,000 from CrowdSec": "CrowdSec", "100,000 by command": "command"}
        with ExitStack() as running:
            proxies = {
                name: running.enter_context(blocklist.start(self.rig, source)) for name, source in sources.items()
            }

            def show(work: str, field: str) -> None:
                Result(work, "MB", {name: [proxy.megabytes(field)] for name, proxy in proxies.items()}).show()

            show("Peak memory while the list is taken in", "VmHWM")
            # The allocator gives freed memory back only while it is busy.
            show("Memory before any request", "VmRSS")
            result = self.cost("HTTP/1.1, 1 KiB", proxies, lambda proxy: h2load(proxy, *SMALL, "--duration=1"))
            for name in list(sources)[1:]:
                result.compare(name, ["No bans"], 0.97)
            show("Memory after those requests", "VmRSS")

    def changes(self) -> None:
        for count in [1000, 10_000]:
            inventory = Inventory(self.rig, count)
            with inventory.serving() as variables, serving(gangplank(self.rig, variables, count)) as proxy:
                self.time_changes(f"{count:,} sites", inventory, proxy)

    def time_changes(self, size: str, inventory: Inventory, proxy: Proxy) -> None:
        def until_routed() -> float:
            time.sleep(0.3)
            with connect(proxy) as stream:
                began, host = time.monotonic(), inventory.start_container()
                wait_for(host, lambda: get(stream, host) == 200, pause=0.001)
            return (time.monotonic() - began) * 1000

        def p99_amid_changes() -> float:
            timers = [threading.Timer(second + 0.5, inventory.start_container) for second in range(2)]
            for timer in timers:
                timer.start()
            return p99_milliseconds(proxy, 5000, 2)

        interleave(f"A new container among {size}", "ms", 2 * self.rounds + 1, {"Until routed": until_routed})
        measures = {"No change": lambda: p99_milliseconds(proxy, 5000, 2), "A change a second": p99_amid_changes}
        interleave(f"p99 at 5,000 requests a second, {size}", "ms", self.rounds, measures)

    def startup(self) -> None:
        peaks = []

        def measure(variables: dict[str, str]) -> float:
            began = time.monotonic()
            with serving(gangplank(self.rig, variables, 1000), "site999.bench.test") as proxy:
                peaks.append(proxy.megabytes("VmHWM"))
                return (time.monotonic() - began) * 1000

        certificates(self.rig, 1000)
        with Inventory(self.rig, 1000).serving() as variables:
            interleave("Start with 1,000 sites", "ms", self.rounds, {"Until serving": partial(measure, variables)})
        Result("Start with 1,000 sites", "MB", {"Peak memory": peaks}).show()

    def workers(self) -> None:
        """A contended lock would show as calls to futex."""
        with serving(gangplank(self.rig, {"GANGPLANK_WORKERS": "4"}, pinned=False)) as proxy:
            h2load(proxy, *SMALL, "--duration=3")
            seconds = [used for name, used in proxy.seconds_by_thread() if name.startswith("worker")]
            print("\nEach worker's share of the CPU time:", ", ".join(f"{used / sum(seconds):.0%}" for used in seconds))
            summary = self.rig.folder / "calls"
            with subprocess.Popen(
                ["strace", "-qfc", "-U", "name,calls", "-o", summary, "-p", str(proxy.pid)]
            ) as strace:
                time.sleep(0.5)
                requests = h2load(proxy, *SMALL, "--requests=30000")
                strace.send_signal(signal.SIGINT)
        calls = {row[0]: int(row[1]) for row in map(str.split, summary.read_text().splitlines()) if row[-1].isdigit()}
        shown = {
            name: count for name, count in ({"futex": 0} | calls).items() if count > requests / 100 or name == "futex"
        }
        print(
            "System calls for each request:",
            ", ".join(f"{name} {count / requests:.4f}" for name, count in shown.items()),
        )

    def instructions(self) -> None:
        """The difference of two runs, so that the start does not count. It repeats to about 1%."""
        output = self.rig.folder / "callgrind.out"

        def count(load: Callable[[Proxy, int], int], variables: dict[str, str], amount: int) -> int:
            under = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={output}"]
            with serving(gangplank(self.rig, variables, under=under)) as proxy:
                load(proxy, amount)
            return int(output.read_text().split("summary: ")[1].split()[0])

        def requests(*options: str) -> Callable[[Proxy, int], int]:
            return lambda proxy, amount: h2load(proxy, *options, f"--requests={amount}")

        def connections(proxy: Proxy, amount: int) -> int:
            return handshakes(proxy, amount, resume=False)

        caching = {"VIRTUAL_CACHE": "true", "GANGPLANK_CACHE_SIZE": "0"}
        for work, load, variables, few in [
            ("HTTP/1.1", requests(*SMALL), {}, 1000),
            ("HTTP/1.1, log on", requests(*SMALL), {"DISABLE_ACCESS_LOGS": "false"}, 1000),
            ("HTTP/2", requests(*SMALL_HTTP2), {}, 1000),
            ("HTTP/1.1, cache hit", requests("/cached", *SMALL[1:]), caching, 1000),
            ("New connection", connections, {}, 100),
        ]:
            each = (count(load, variables, 11 * few) - count(load, variables, few)) / (10 * few)
            print(f"{work}: {each:,.0f} instructions for each request", flush=True)


def main() -> None:
    charted = ["http1", "http2", "bulk", "connections"]
    of_scale = ["idle", "sites", "bans", "changes", "startup", "workers"]
    parts = [*charted, "cache", "tcp", "latency", *of_scale, "instructions"]
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--binary", type=Path, required=True)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")

    os.sched_setaffinity(0, [CLIENT_CORE])
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        bench = Bench(Rig(Path(folder), arguments.binary.resolve(), cleanup), arguments.rounds)
        for part in arguments.parts or parts:
            getattr(bench, part)()
    if set(charted) <= set(arguments.parts or parts):
        (REPOSITORY / "docs/performance.svg").write_text(chart(bench.charted))


if __name__ == "__main__":
    main()
