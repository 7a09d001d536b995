"""What a request costs in the gateway, nginx and HAProxy, as proxies for the same origin."""

import statistics
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import rig


@dataclass(frozen=True)
class Case:
    name: str
    interceptor: str = ""
    path: str = rig.RESOURCE
    settings: dict[str, str] = field(default_factory=dict)
    # What nginx needs to do the same. HAProxy has nothing like it.
    nginx: str = ""
    # What makes a second nginx tell a service as much as the gateway does.
    telling: str = ""


CASES = [
    Case("2 KB GET, binding cached, no interceptor binds", rig.UNBOUND),
    Case(
        "Exposed service, binding and permission cached",
        path="/services/item/svc:0",
        telling="""if ($uri ~ ^/services(?<resource>/.*)/svc:0) {}
            proxy_set_header Apix-Ldp-Resource-Path $resource;
            proxy_set_header Apix-Ldp-Resource http://127.0.0.1:8080/fcrepo/rest$resource;
            proxy_set_header Apix-Resource $scheme://$http_host/fcrepo/rest$resource;
            proxy_set_header Apix-Exposed-Uri $scheme://$http_host/services$resource/svc:0/;""",
    ),
    Case(
        "One header-only stage, against auth_request",
        "owl:Thing ; ax:stage ax:Request ; ax:sendBody false",
        nginx="auth_request /check;",
    ),
    Case("2 KB GET, no interceptor registered"),
    Case("2 KB GET, binding never cached", rig.UNBOUND, settings={"cache_lifetime": "0"}),
]


def p99(proxy: rig.Server, path: str) -> float:
    """At 2,000 requests a second."""
    return statistics.quantiles(rig.latencies(proxy.url(path), "-c4", "--rps=500", "-D1"), n=100)[-1]


def compare(case: Case, origin_port: int) -> None:
    with ExitStack() as stack:
        starting = {
            "apix": rig.gateway(origin_port, case.interceptor, 100, **case.settings),
            "nginx": rig.nginx_proxy(origin_port, case.nginx),
        }
        if not case.nginx:
            starting["HAProxy"] = rig.haproxy(origin_port)
        if case.telling:
            starting["nginx, same headers"] = rig.nginx_proxy(origin_port, case.telling)
        proxies = [stack.enter_context(proxy) for proxy in starting.values()]
        rates = rig.in_turns([partial(rig.requests_per_cpu_second, proxy, case.path) for proxy in proxies])
        delays = rig.interleaved([partial(p99, proxy, case.path) for proxy in proxies], 5)
        print(case.name)
        for name, proxy, rate, delay in zip(starting, proxies, rates, delays, strict=True):
            cost = f"{statistics.median(rate):8.0f} a CPU-second, {rig.ratio(rate, rates[1])} of nginx"
            print(f"  {name:20}{cost}, p99 {delay:.2f} ms, peak {proxy.mib():.0f} MiB")


if __name__ == "__main__":
    with rig.origin() as origin:
        for case in [CASES[int(number)] for number in sys.argv[1:]] or CASES:
            compare(case, origin.port)
