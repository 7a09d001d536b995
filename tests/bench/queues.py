"""Durable copies a second beside the disk's sync rate, memory as a queue grows, and the cost of many hooks."""

import json
import os
import statistics
import time
from functools import partial

import rig

CLIENTS = 64
COPIES = 1_000_000


def depth(apix: rig.Server) -> int:
    return sum(int(queue["depth"]) for queue in json.loads(apix.admin("GET", "/queues")))


def sync_rate() -> float:
    """The peer: one writer that appends 1 KB and syncs, again and again."""
    with rig.scratch() as folder, (folder / "probe").open("wb", buffering=0) as file:
        start, syncs = time.monotonic(), 0
        while time.monotonic() - start < 1:
            file.write(bytes(1024))
            os.fsync(file.fileno())
            syncs += 1
        return syncs / (time.monotonic() - start)


def write_rate(apix: rig.Server) -> float:
    return rig.wrk(apix.url(), 5, 'wrk.method = "PUT"; wrk.body = string.rep("x", 1024)', CLIENTS) / 5


def fill(origin_port: int) -> None:
    with rig.gateway(origin_port, max_queue_length=str(2 * COPIES)) as apix:
        apix.listen(rig.RESOURCE)
        rates, syncs, memory = [], [], []
        while depth(apix) < COPIES:
            rates.append(write_rate(apix))
            syncs.append(sync_rate())
            memory.append((depth(apix), apix.mib("VmRSS")))
    rate, sync = statistics.median(rates), statistics.median(syncs)
    print(f"Durable 1 KB copies a second from {CLIENTS} clients: {rate:.0f} (least {min(rates):.0f}, of {len(rates)})")
    print(f"Syncs a second of the same disk: {sync:.0f}; ratio {rate / sync:.1f}")
    for copies, mib in (memory[0], memory[len(memory) // 2], memory[-1]):
        print(f"Resident with {copies:9,} copies queued: {mib:.1f} MiB")


def many_hooks(origin_port: int) -> None:
    with rig.gateway(origin_port) as few, rig.gateway(origin_port) as many:
        for apix, hooks in [(many, 10_000), (few, 10)]:
            for number in range(hooks):
                apix.listen(f"{rig.RESOURCE}{number}")
        rates = rig.in_turns([partial(rig.requests_per_cpu_second, apix) for apix in (few, many)], 21)
    print(f"Requests per CPU-second, 10,000 hooks against 10: {rig.ratio(rates[1], rates[0])}")


if __name__ == "__main__":
    with rig.origin() as origin:
        fill(origin.port)
        many_hooks(origin.port)
