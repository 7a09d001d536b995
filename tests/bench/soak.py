"""Mixed load with reloads and failures, for DURATION seconds. It fails unless the gateway's use of resources is flat.

Each round is load, the origin's death under load, and rest. Samples are taken at rest, so that they can be compared.
"""

import json
import os
import signal
import socket
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import rig
import soak_clients as clients

DURATION = float(os.environ.get("DURATION", 1800))
LOAD_SECONDS = min(40, DURATION / 20)
# How far the last quarter's median may exceed the second's. The first quarter fills caches and pools.
MEMORY_GROWTH = 0.05
DESCRIPTOR_GROWTH = 4


class Sample(NamedTuple):
    # Resident, and of that what is not the program's own code, which the kernel pages in and out as it likes.
    mib: float
    data_mib: float
    descriptors: int
    spool_files: int

    def __str__(self) -> str:
        return "{:13.1f} {:12.1f} {:12.0f} {:12.0f}".format(*self)


def wait_until(condition: Callable[[], bool], failure: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(failure)
        time.sleep(0.2)


class Soak:
    def __init__(self, apix: rig.Server, origin_port: int, folder: Path) -> None:
        self.apix, self.origin_port, self.folder = apix, origin_port, folder
        self.changes = self.most_spool_files = 0
        self.requests: Counter[str] = Counter()
        self.wrong: Counter[str] = Counter()

    def sample(self) -> Sample:
        """Spool files have no name, so only their descriptors show them."""
        files = []
        for descriptor in Path(f"/proc/{self.apix.pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                files.append(descriptor.readlink())
        spool = self.folder / "data/spool"
        spooled = sum(file.parent == spool for file in files) + len(list(spool.iterdir()))
        return Sample(self.apix.mib("VmRSS"), self.apix.mib("RssAnon"), len(files), spooled)

    def queued(self, field: str) -> int:
        return sum(int(queue[field]) for queue in json.loads(self.apix.admin("GET", "/queues")))

    def change_registry(self) -> None:
        """Every definition is a new one, so whatever is kept for each of them shows."""
        self.changes += 1
        number = 1000 + 2 * self.changes
        (self.folder / "draft").write_text(rig.exposure(number, self.origin_port))
        (self.folder / "draft").replace(self.folder / "registry/changing.ttl")
        os.kill(self.apix.pid, signal.SIGHUP)
        self.apix.admin("PUT", f"/registry/extensions/passing{number}", rig.exposure(number + 1, self.origin_port))
        self.apix.admin("DELETE", f"/registry/extensions/passing{number}")
        self.apix.listen(clients.HEARD, f"http://127.0.0.1:{self.origin_port}/listener")

    @contextmanager
    def load(self, seconds: float, is_checked: bool) -> Iterator[None]:
        with ThreadPoolExecutor(len(clients.RATES)) as pool:
            runs = {it.__name__: pool.submit(clients.repeat, it, self.apix.port, seconds) for it in clients.RATES}
            yield
        for name, run in runs.items():
            self.requests[name] += len(run.result())
            self.wrong[name] += run.result().count(False) if is_checked else 0

    def origin(self) -> AbstractContextManager[rig.Server]:
        script = Path(__file__).with_name("soak_origin.py")
        return rig.server([sys.executable, script, str(self.origin_port)], rig.LOAD_CORE, self.origin_port)

    def has_recovered(self) -> bool:
        probes = [clients.write_to_listener, clients.use_service] * 3
        return self.queued("depth") == 0 and all(all(clients.repeat(it, self.apix.port, 0.01)) for it in probes)

    def round(self) -> Sample:
        with self.origin() as origin:
            wait_until(self.has_recovered, "the gateway did not recover from the origin's death")
            with self.load(LOAD_SECONDS, is_checked=True):
                end = time.monotonic() + LOAD_SECONDS
                while time.monotonic() < end:
                    self.change_registry()
                    for _ in range(10):
                        time.sleep(0.2)
                        self.most_spool_files = max(self.most_spool_files, self.sample().spool_files)
            with self.load(2, is_checked=False):
                time.sleep(0.5)
                os.kill(origin.pid, signal.SIGKILL)
        time.sleep(1)
        return self.sample()

    def faults(self, samples: list[Sample]) -> Iterator[str]:
        quarter = len(samples) // 4
        if not quarter:
            yield "DURATION is too short for four rounds"
            return
        early, late = (
            Sample._make(statistics.median(column) for column in zip(*part, strict=True))
            for part in (samples[quarter : 2 * quarter], samples[-quarter:])
        )
        print(f"{'Quarter 2':9}{early}\n{'Quarter 4':9}{late}")
        if late.mib > early.mib * (1 + MEMORY_GROWTH):
            yield "memory grew"
        if late.descriptors > early.descriptors + DESCRIPTOR_GROWTH:
            yield "descriptors grew"
        if late.spool_files:
            yield "spool files were left"
        if not self.most_spool_files or not self.queued("delivered"):
            yield "the load did not reach the spool and the queue"
        if self.wrong.total():
            yield f"wrong answers while the origin was up: {dict(+self.wrong)}"


def main(folder: Path) -> None:
    socket.setdefaulttimeout(30)
    origin_port = rig.free_port()
    (folder / "registry").mkdir()
    for number in range(20):
        (folder / f"registry/{number}.ttl").write_text(rig.exposure(number, origin_port))
    validator = "apix:bindsTo <urn:bench:Class0> ; apix:consumesService <#s> ; ax:stage ax:Request ; ax:method 'PUT'"
    reader = f"apix:bindsTo {rig.UNBOUND} ; apix:consumesService <#s>"
    for name, properties in [("validator", validator), ("reader", reader)]:
        (folder / f"registry/{name}.ttl").write_text(
            rig.definition(properties, f"http://127.0.0.1:{origin_port}/check")
        )

    # The caches are small, so that they are full early.
    settings = {"workers": "2", "cache_size": "512 KiB", "repository_timeout": "3"}
    with rig.gateway(origin_port, "", 0, registry=f"{folder}/registry", data=f"{folder}/data", **settings) as apix:
        soak, began, samples = Soak(apix, origin_port, folder), time.monotonic(), []
        print("  Seconds MiB resident  MiB of data  Descriptors  Spool files")
        while time.monotonic() - began < DURATION:
            samples.append(soak.round())
            print(f"{time.monotonic() - began:9.0f}{samples[-1]}")
        print(f"{soak.requests.total():,} requests: {dict(soak.requests)}")
        print(f"{soak.changes} reloads, {len(samples)} deaths of the origin, {soak.queued('delivered'):,} copies")
        print(f"Peak {apix.mib():.1f} MiB, {soak.most_spool_files} spool files; {apix.cpu_seconds():.0f} CPU-seconds")
        if faults := list(soak.faults(samples)):
            sys.exit("; ".join(faults))


if __name__ == "__main__":
    with rig.scratch() as scratch:
        main(scratch)
