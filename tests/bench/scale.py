"""Many extensions, resources and connections; and the time to start and to register."""

import itertools
import socket
import statistics
import time
from contextlib import ExitStack
from functools import partial

import rig

IDLE = 10_000


def many_extensions(port: int) -> None:
    with rig.gateway(port, rig.UNBOUND, 10) as few, rig.gateway(port, rig.UNBOUND, 1000) as many:
        for path in [rig.RESOURCE, "/services/item/svc:0"]:
            rates = rig.in_turns([partial(rig.requests_per_cpu_second, apix, path) for apix in (few, many)])
            print(f"1,000 extensions against 10, {path}: {rig.ratio(rates[1], rates[0])}")
        numbers = itertools.count(1000)

        def register() -> float:
            number, began = next(numbers), time.perf_counter()
            many.admin("PUT", f"/registry/extensions/{number}", rig.exposure(number, port))
            return time.perf_counter() - began

        print(f"One registration among 1,000: {1000 * rig.interleaved([register])[0]:.0f} ms")


def many_resources(port: int) -> None:
    def script(count: int) -> str:
        """It goes through them all, in an order that is no help to a cache."""
        path = f'"{rig.RESOURCE}" .. (100000 + n * 7919 % {count})'
        return f'n = os.time() % 1000 * 997; function request() n = n + 1; return wrk.format("GET", {path}) end'

    with ExitStack() as stack:
        few, many = (stack.enter_context(rig.gateway(port, rig.UNBOUND, cache_lifetime="3600")) for _ in range(2))
        while int(many.admin("GET", "/metrics").split(b'"binding",result="miss"} ')[1].split()[0]) < 100_000:
            rig.wrk(many.url(), 15, script(100_000))
        measures = [
            partial(rig.requests_per_cpu_second, apix, script=script(count))
            for apix, count in [(few, 100), (many, 100_000)]
        ]
        rates = rig.in_turns(measures)
        print(f"100,000 resources against 100: {rig.ratio(rates[1], rates[0])}, peak {many.mib():.0f} MiB")


def start(port: int) -> None:
    times: list[list[float]] = [[], []]
    for _ in range(rig.ROUNDS):
        for own, starting in zip(times, [rig.gateway(port), rig.nginx_proxy(port)], strict=True):
            with starting as proxy:
                own.append(1000 * proxy.start_seconds)
    print(
        "Start to ready with 100 extensions and a new store: {:.0f} ms; nginx {:.0f} ms".format(
            *map(statistics.median, times)
        )
    )


def idle_connections(port: int) -> None:
    for name, starting in [
        ("apix", rig.gateway(port)),
        ("nginx", rig.nginx_proxy(port)),
        ("HAProxy", rig.haproxy(port)),
    ]:
        with starting as proxy, ExitStack() as clients:
            for _ in range(IDLE):
                client = clients.enter_context(socket.create_connection(("127.0.0.1", proxy.port)))
                client.sendall(f"GET {rig.RESOURCE} HTTP/1.1\r\nHost: bench\r\n\r\n".encode())
                client.recv(8192)
            time.sleep(3)
            memory = f"{proxy.mib('VmRSS'):.0f} MiB, of which {proxy.mib('RssAnon'):.0f} is data"
            print(f"{name} with {IDLE:,} idle connections that have each had an answer: {memory}")


if __name__ == "__main__":
    with rig.origin() as origin:
        for benchmark in [many_extensions, many_resources, start, idle_connections]:
            benchmark(origin.port)
