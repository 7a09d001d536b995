"""The latency that the gateway and nginx add in front of the real Fedora, for one client."""

import base64
import os
import statistics
import uuid
from functools import partial
from urllib.parse import urlsplit

import rig

AUTHORIZATION = "Basic " + base64.b64encode(b"fedoraAdmin:fedoraAdmin").decode()


def median_latency(port: int, path: str) -> float:
    return statistics.median(
        rig.latencies(f"http://127.0.0.1:{port}{path}", "-n300", "-H", f"Authorization: {AUTHORIZATION}")
    )


if __name__ == "__main__":
    fedora, path = urlsplit(os.environ["FEDORA_URL"]).port or 80, f"/fcrepo/rest/{uuid.uuid4()}"
    rig.ask(fedora, "PUT", path, headers={"Authorization": AUTHORIZATION})
    with (
        rig.nginx_proxy(fedora) as nginx,
        rig.gateway(fedora, rig.UNBOUND) as cached,
        rig.gateway(fedora, rig.UNBOUND, cache_lifetime="0") as uncached,
    ):
        ports = [fedora, nginx.port, cached.port, uncached.port]
        direct, *others = rig.interleaved([partial(median_latency, port, path) for port in ports], 21)
    print(f"GET of a container from Fedora itself: {direct:.2f} ms")
    for name, latency in zip(["nginx", "apix, binding cached", "apix, never cached"], others, strict=True):
        print(f"  through {name}: {latency - direct:+.2f} ms")
