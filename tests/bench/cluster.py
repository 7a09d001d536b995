"""What a shared store costs a request, and what each further gateway costs the database."""

import itertools
import json
import os
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import rig
from postgres import Postgres, postgres
from queues import depth, write_rate


def database_cpu(database: Postgres) -> float:
    """Of all the server's processes. The first is given the time of those that have ended, such as a vacuum's."""
    first = (database.folder / "data/postmaster.pid").read_text().split()[0]
    ticks = Path(f"/proc/{first}/stat").read_text().rpartition(")")[2].split()[13:15]
    total = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    for pid in [first, *Path(f"/proc/{first}/task/{first}/children").read_text().split()]:
        with suppress(OSError):
            total += rig.Server(int(pid), 0).cpu_seconds()
    return total


def load_on(database: Postgres, work: Callable[[], object]) -> float:
    """As a share of one core."""
    before, began = database_cpu(database), time.monotonic()
    work()
    return (database_cpu(database) - before) / (time.monotonic() - began)


def against_sqlite(database: Postgres, port: int) -> None:
    with rig.gateway(port, rig.UNBOUND) as alone, rig.gateway(port, rig.UNBOUND, store=database.new_site()) as shared:
        rates = rig.in_turns([partial(rig.requests_per_cpu_second, apix) for apix in (alone, shared)])
        print(f"Cached reads for each CPU-second, PostgreSQL against SQLite: {rig.ratio(rates[1], rates[0])}")
        for apix in (alone, shared):
            apix.listen(rig.RESOURCE)
        before = database_cpu(database)
        copies = rig.interleaved([partial(write_rate, apix) for apix in (alone, shared)], 3)
        cost = (database_cpu(database) - before) / depth(shared) * 1e6
        print(f"Durable 1 KB copies a second: SQLite {copies[0]:.0f}, PostgreSQL {copies[1]:.0f}")
        print(f"CPU time of the database for each: {cost:.0f} µs")


def delivery_rate(port: int, database: Postgres | None = None) -> float:
    with rig.gateway(port, store=database.new_site()) if database else rig.gateway(port) as apix:
        apix.listen(rig.RESOURCE)
        write_rate(apix)
        apix.listen(rig.RESOURCE, f"http://127.0.0.1:{port}/check")
        while b'apix_queue_delivered_total{queue="/fcrepo/rest/item/_hooks/listeners/http/bench"} 0' in apix.admin(
            "GET", "/metrics"
        ):
            time.sleep(0.01)
        copies, began = depth(apix), time.monotonic()
        while depth(apix):
            time.sleep(0.25)
        return copies / (time.monotonic() - began)


def delivery(database: Postgres, port: int) -> None:
    alone, shared = rig.in_turns([partial(delivery_rate, port), partial(delivery_rate, port, database)], 5)
    for store, rates in [("SQLite", alone), ("PostgreSQL", shared)]:
        spread = f"{min(rates):.0f} to {max(rates):.0f}"
        print(f"Deliveries a second from one queue in {store}: {statistics.median(rates):.0f} ({spread})")
    print(f"Deliveries, PostgreSQL against SQLite: {rig.ratio(shared, alone)}")


def grow(database: Postgres, port: int, count: int) -> None:
    site, numbers = database.new_site(), itertools.count(100)
    with ExitStack() as stack:
        nodes = [stack.enter_context(rig.gateway(port, store=site)) for _ in range(count)]
        time.sleep(8)
        idle = load_on(database, lambda: time.sleep(5))
        sessions = database.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'apix'")

        def register() -> float:
            number, began = next(numbers), time.monotonic()
            nodes[0].admin("PUT", f"/registry/extensions/{number}", rig.exposure(number, port))
            for node in nodes:
                while json.loads(node.admin("GET", "/readyz"))["registry_version"] < number - 99:
                    time.sleep(0.002)
            return time.monotonic() - began

        spread = rig.interleaved([register])[0]
        script = f'n = 0; function request() n = n + 1; return wrk.format("PUT", "{rig.RESOURCE}" .. n) end'
        busy = load_on(database, lambda: rig.wrk(nodes[0].url(), 5, script + " function delay() return 10 end", 1))
    print(f"{count} gateways: {sessions} connections; the database takes {idle:.1%} of a core when idle", end=", ")
    print(f"{busy:.1%} with a write every 10 ms; a registration is in force on all after {1000 * spread:.0f} ms")


if __name__ == "__main__":
    with rig.origin() as origin, postgres("-N 700") as server:
        against_sqlite(server, origin.port)
        delivery(server, origin.port)
        for size in [3, 10, 100]:
            grow(server, origin.port, size)
