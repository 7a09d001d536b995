"""Durable copies a second beside the disk's sync rate, memory as a queue grows, and the cost of many hooks."""

import http.client
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proxy import BINARY, LOAD_CORE, PROXY_CORE, RESOURCE, free_port, measure, origin, server

CLIENTS = 64
COPIES = 1_000_000
SETTINGS = {"APIX_ACCESS_LOG": "false", "APIX_LOG_LEVEL": "error", "APIX_ADMIN_TOKEN": "bench"}


class Gateway:
    def __init__(self, pid: int, port: int, admin_port: int) -> None:
        self.pid, self.url = pid, f"http://127.0.0.1:{port}{RESOURCE}"
        self.connection = http.client.HTTPConnection("127.0.0.1", admin_port)

    def admin(self, method: str, path: str, body: str | None = None) -> bytes:
        self.connection.request(method, path, body, {"Authorization": "Bearer bench", "X-Expire-After": "-1"})
        answer = self.connection.getresponse()
        content = answer.read()
        if answer.status != 200:
            sys.exit(f"{method} {path} gave {answer.status}")
        return content

    def listen(self, path: str) -> None:
        """Nothing listens at the destination, so the copies stay queued."""
        self.admin("PUT", f"{path}/_hooks/listeners/http/bench", '{"destination": "http://127.0.0.1:1/"}')

    def depth(self) -> int:
        return int(json.loads(self.admin("GET", "/queues"))[0]["depth"])

    def resident_mib(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


@contextmanager
def gateway(data: Path, origin_port: int) -> Iterator[Gateway]:
    port, admin_port = free_port(), free_port()
    command: list[str | Path] = [BINARY, "serve", "--workers", "1", "--data", data, "--listen", f"127.0.0.1:{port}"]
    command += ["--admin-listen", f"127.0.0.1:{admin_port}"]
    command += ["--repository", f"http://127.0.0.1:{origin_port}/fcrepo/rest"]
    with server(command, PROXY_CORE, admin_port, SETTINGS | {"APIX_MAX_QUEUE_LENGTH": str(2 * COPIES)}) as pid:
        yield Gateway(pid, port, admin_port)


def sync_rate(folder: Path) -> float:
    """The peer: one writer that appends 1 KB and syncs, again and again."""
    with (folder / "probe").open("wb", buffering=0) as file:
        start, syncs = time.monotonic(), 0
        while time.monotonic() - start < 1:
            file.write(bytes(1024))
            os.fsync(file.fileno())
            syncs += 1
    return syncs / (time.monotonic() - start)


def write_rate(url: str, script: Path) -> float:
    load = ["taskset", "-c", str(LOAD_CORE), "wrk", "-t1", f"-c{CLIENTS}", "-d5s", "-s", str(script), url]
    report = subprocess.check_output(load, text=True)
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report:
        sys.exit(f"writes failed, so the figure would mean nothing:\n{report}")
    return float(rate[1])


def fill(folder: Path, origin_port: int) -> None:
    (script := folder / "put.lua").write_text('wrk.method = "PUT"; wrk.body = string.rep("x", 1024)')
    with gateway(folder / "queue", origin_port) as apix:
        apix.listen(RESOURCE)
        rates, syncs, memory = [], [], []
        while apix.depth() < COPIES:
            rates.append(write_rate(apix.url, script))
            syncs.append(sync_rate(folder))
            memory.append((apix.depth(), apix.resident_mib()))
    rate, sync = statistics.median(rates), statistics.median(syncs)
    print(f"Durable 1 KB copies a second from {CLIENTS} clients: {rate:.0f} (least {min(rates):.0f}, of {len(rates)})")
    print(f"Syncs a second of the same disk: {sync:.0f}; ratio {rate / sync:.1f}")
    for depth, mib in (memory[0], memory[len(memory) // 2], memory[-1]):
        print(f"Resident with {depth:9,} copies queued: {mib:.1f} MiB")


def many_hooks(folder: Path, origin_port: int) -> None:
    with gateway(folder / "few", origin_port) as few, gateway(folder / "many", origin_port) as many:
        for apix, hooks in [(many, 10_000), (few, 10)]:
            for n in range(hooks):
                apix.listen(f"{RESOURCE}{n}")
        rounds = [[measure(apix.pid, apix.url, 1) for apix in (few, many)] for _ in range(21)]
    with_few, with_many = (statistics.median(figures) for figures in zip(*rounds, strict=True))
    print(f"Requests per CPU-second: {with_few:.0f} with 10 hooks, {with_many:.0f} with 10,000; ", end="")
    print(f"ratio {with_many / with_few:.2f}")


if __name__ == "__main__":
    # Beside the build, since the system's temporary folder may be in memory.
    with tempfile.TemporaryDirectory(dir=BINARY.parent) as scratch:
        port = free_port()
        with server(origin(Path(scratch), port), LOAD_CORE, port):
            fill(Path(scratch), port)
            many_hooks(Path(scratch), port)
