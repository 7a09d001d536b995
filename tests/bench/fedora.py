"""The latency that the gateway and nginx add in front of the real Fedora, for one client."""

import base64
import http.client
import os
import statistics
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import rig

AUTHORIZATION = "Basic " + base64.b64encode(b"fedoraAdmin:fedoraAdmin").decode()
RECIPES = Path(__file__).resolve().parents[2] / "registry-data/recipes"
# Fedora renders HTML only for the first host that asks for it.
HOST = "pages.test"
SERIES, OBJECTS_IN_SERIES, COLD_ROUNDS = 4, 25, 7
PREFIXES = "@prefix dcterms: <http://purl.org/dc/terms/> . @prefix pcdm: <http://pcdm.org/models#> . "
# The name of each kind of read, what it adds to an object's path, its `Accept`, and whether the object is read first.
READS = [
    ("Turtle, as for curl", "", "*/*", False),
    ("JSON-LD", "", "application/ld+json", False),
    ("HTML", "", "text/html,*/*;q=0.8", False),
    ("A file of 100 KB", "/scan.jpg", "*/*", False),
    ("The same after its object", "/scan.jpg", "*/*", True),
]
SETTINGS: Mapping[str, Mapping[str, str]] = {
    "default settings": {},
    "public-url and repository-auth": {"public_url": f"http://{HOST}", "repository_auth": AUTHORIZATION},
}


def median_latency(port: int, path: str) -> float:
    return statistics.median(
        rig.latencies(f"http://127.0.0.1:{port}{path}", "-n300", "-H", f"Authorization: {AUTHORIZATION}")
    )


def repeated_reads(fedora: int) -> None:
    path = f"/fcrepo/rest/{uuid.uuid4()}"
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


def make_collection(fedora: int) -> list[str]:
    """Returns the paths of its objects, which lie four levels below the root and have a file each."""

    def put(path: str, body: str, media_type: str = "text/turtle") -> None:
        rig.ask(fedora, "PUT", path, body, {"Authorization": AUTHORIZATION, "Content-Type": media_type})

    library = f"/fcrepo/rest/{uuid.uuid4()}"
    collection, objects = f"{library}/maps", []
    subjects = ", ".join(f'"Heading {number}"@en' for number in range(20))
    for path in [library, collection, *(f"{collection}/{series}" for series in range(SERIES))]:
        put(path, f'{PREFIXES} <> a pcdm:Collection ; dcterms:title "A collection" .')
    for number in range(SERIES * OBJECTS_IN_SERIES):
        objects.append(f"{collection}/{number // OBJECTS_IN_SERIES}/map-{number}")
        properties = f'dcterms:title "Map {number}" ; dcterms:description "{"A map of the harbour. " * 20}"'
        links = f"pcdm:memberOf <{collection}> ; dcterms:subject {subjects}"
        put(objects[-1], f"{PREFIXES} <> a pcdm:Object ; {properties} ; {links} .")
        put(f"{objects[-1]}/scan.jpg", "x" * 100_000, "image/jpeg")
    return objects


def median_of_one_pass(port: int, paths: Sequence[str], accept: str) -> float:
    headers = [f"-H{line}" for line in [f"Authorization: {AUTHORIZATION}", f"Accept: {accept}", f":authority: {HOST}"]]
    *others, last = (f"http://127.0.0.1:{port}{path}" for path in paths)
    return statistics.median(rig.latencies(last, f"-n{len(paths)}", *headers, *others))


def median_of_first_pass(
    fedora: int, settings: Mapping[str, str], paths: Sequence[str], accept: str, earlier: Sequence[str]
) -> float:
    """The gateway is new, so it has seen only the `earlier` resources."""
    with rig.gateway(fedora, "", 0, **settings) as apix:
        for recipe in ["titles", "embargo"]:
            apix.admin("PUT", f"/registry/extensions/{recipe}", (RECIPES / f"{recipe}.ttl").read_text())
        if earlier:
            median_of_one_pass(apix.port, earlier, "*/*")
        return median_of_one_pass(apix.port, paths, accept)


def median_side_by_side(fedora: int, objects: Sequence[str], endings: Sequence[str]) -> float:
    """Asks Fedora for several parts of each object at once."""
    connections = [http.client.HTTPConnection("127.0.0.1", fedora) for _ in endings]
    headers = {"Authorization": AUTHORIZATION, "Accept": "application/n-triples, */*;q=0.5"}
    seconds = []
    for path in objects:
        began = time.perf_counter()
        for connection, ending in zip(connections, endings, strict=True):
            connection.request("GET", path + ending, headers=headers)
        for connection in connections:
            connection.getresponse().read()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def cold_reads(fedora: int) -> None:
    objects = make_collection(fedora)
    print("A cold read under the titles and embargo recipes")
    with rig.nginx_proxy(fedora) as nginx:
        for name, ending, accept, follows_object in READS:
            paths, earlier = [path + ending for path in objects], objects if follows_object else []
            measures = [
                partial(median_of_first_pass, fedora, each, paths, accept, earlier) for each in SETTINGS.values()
            ]
            peer, *own = rig.in_turns([partial(median_of_one_pass, nginx.port, paths, accept), *measures], COLD_ROUNDS)
            print(f"  {name}: {statistics.median(peer):.2f} ms through nginx")
            for settings, figures in zip(SETTINGS, own, strict=True):
                print(f"    apix, {settings}: {rig.ratio(figures, peer)} times that")
    endings = ["/scan.jpg", "/scan.jpg/fcr:metadata", ""]
    measures = [partial(median_side_by_side, fedora, objects, endings[:count]) for count in (1, 2, 3)]
    file, described, with_object = rig.in_turns(measures, COLD_ROUNDS)
    print(f"Straight from Fedora, a file and its description at once: {rig.ratio(described, file)} times the file")
    print(f"  and with its object too: {rig.ratio(with_object, file)}")


if __name__ == "__main__":
    parts = {"repeated": repeated_reads, "cold": cold_reads}
    for part in sys.argv[1:] or parts:
        parts[part](urlsplit(os.environ["FEDORA_URL"]).port or 80)
