"""The latency of checked writes of 1 KB on the real Fedora, and the trips and the syncs that each takes.

It fails if a plain write under shapes takes more than 1.5 times as long as the same write sent straight to Fedora.
"""

import base64
import http.client
import itertools
import os
import statistics
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import rig

AUTHORIZATION = "Basic " + base64.b64encode(b"fedoraAdmin:fedoraAdmin").decode()
TITLES = (Path(__file__).resolve().parents[2] / "registry-data/recipes/titles.ttl").read_text()
ROUNDS, MAX_RATIO = int(os.environ.get("ROUNDS", 60)), 1.5
# A service is shown what Fedora has set, which shapes need not see.
BY_SERVICE = "<http://pcdm.org/models#Object> ; ax:bindsOn ax:Result"
WAYS = {"unchecked": "", "plain": "predict", "plain, by a service": "predict", "in a transaction": "transaction"}
NUMBERS = itertools.count()
Write = tuple[str, str, str, str]


def description() -> str:
    subjects = "".join(f' ; dc:subject "Heading {n:02} of a map of the harbour"' for n in range(18))
    title = f'dc:title "Map {next(NUMBERS):06}"'
    return f"@prefix dc: <http://purl.org/dc/terms/> . <> a <http://pcdm.org/models#Object> ; {title}{subjects} ."


def update() -> str:
    note = f"<> <urn:bench:note> '{next(NUMBERS):0900}'"
    return f"DELETE WHERE {{ <> <urn:bench:note> ?old }} ; INSERT DATA {{ {note} }}"


# Each is given a container, which holds the resource `old`.
WRITES: dict[str, Callable[[str], Write]] = {
    "PUT that creates": lambda home: ("PUT", f"{home}/{next(NUMBERS)}", "text/turtle", description()),
    "PUT that replaces": lambda home: ("PUT", f"{home}/old", "text/turtle", description()),
    "POST": lambda home: ("POST", home, "text/turtle", description()),
    "PATCH": lambda home: ("PATCH", f"{home}/old", "application/sparql-update", update()),
}


def milliseconds(connection: http.client.HTTPConnection, write: Write) -> float:
    method, path, media_type, body = write
    headers = {"Authorization": AUTHORIZATION, "Content-Type": media_type, "Prefer": "handling=lenient"}
    began = time.perf_counter()
    connection.request(method, path, body, headers)
    answer = connection.getresponse()
    text = answer.read()
    if answer.status not in (201, 204):
        sys.exit(f"a write failed, so the figure would mean nothing: {answer.status} {text!r}")
    return 1000 * (time.perf_counter() - began)


def read_milliseconds(connection: http.client.HTTPConnection, path: str) -> float:
    """The `GET` is that of a check, so it shows how much of the check's cost is Fedora's."""
    omitted = " ".join(f"http://www.w3.org/ns/ldp#Prefer{kind}" for kind in ["Containment", "Membership"])
    headers = {"Accept": "application/n-triples", "Prefer": f'return=representation; omit="{omitted}"'}
    began = time.perf_counter()
    connection.request("GET", path, headers={"Authorization": AUTHORIZATION, **headers})
    connection.getresponse().read()
    return 1000 * (time.perf_counter() - began)


def writer(port: int, write: Callable[[str], Write], reads_first: bool = False) -> Callable[[], float]:
    """Each has resources of its own, since Fedora slows down as a resource gathers versions."""
    connection, home = http.client.HTTPConnection("127.0.0.1", port), f"/fcrepo/rest/{uuid.uuid4()}"
    milliseconds(connection, ("PUT", home, "text/turtle", ""))
    milliseconds(connection, ("PUT", f"{home}/old", "text/turtle", description()))

    def measure() -> float:
        request = write(home)
        return (read_milliseconds(connection, request[1]) if reads_first else 0) + milliseconds(connection, request)

    return measure


@contextmanager
def gateway(fedora_port: int, service_port: int, way: str, **settings: str) -> Iterator[rig.Server]:
    checking = {"write_check": WAYS[way]} if WAYS[way] else {}
    with rig.gateway(fedora_port, "", 0, repository_auth=AUTHORIZATION, **checking, **settings) as apix:
        if way.endswith("service"):
            properties = f"apix:consumesService <#s> ; apix:bindsTo {BY_SERVICE}"
            check = rig.definition(properties, f"http://127.0.0.1:{service_port}/check")
            apix.admin("PUT", "/registry/extensions/check", check)
        elif checking:
            apix.admin("PUT", "/registry/extensions/titles", TITLES)
        # Unlike the other proxies under test, it may use the core that Fedora leaves free.
        for thread in Path(f"/proc/{apix.pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), os.sched_getaffinity(0))
        yield apix


def costs(fedora_port: int, service_port: int, way: str) -> Iterator[str]:
    """The trips to Fedora and the syncs of the store, for each of the writes. An nginx on the way logs the trips."""
    with rig.scratch() as folder:
        log = folder / "trips"

        def counts() -> tuple[list[str], int]:
            time.sleep(0.1)
            # SQLite counts the transactions that have written in the header of its WAL index, and syncs each.
            commits = int.from_bytes(next(folder.glob("data/*-shm")).read_bytes()[8:12], sys.byteorder)
            return log.read_text().split(), commits

        with (
            rig.nginx_proxy(fedora_port, f"access_log {log} trips;", "log_format trips $request_method;") as counter,
            gateway(counter.port, service_port, way, data=f"{folder}/data") as apix,
        ):
            for write in WRITES.values():
                send = writer(apix.port, write)
                earlier_trips, earlier_commits = counts()
                send()
                trips, commits = counts()
                yield f"{' '.join(trips[len(earlier_trips) :])}; syncs: {commits - earlier_commits}"


if __name__ == "__main__":
    fedora, plain = urlsplit(os.environ["FEDORA_URL"]).port or 80, []
    with ExitStack() as stack:
        service = stack.enter_context(rig.origin()).port
        counted = {way: dict(zip(WRITES, costs(fedora, service, way), strict=True)) for way in WAYS}
        ports = [fedora, *(stack.enter_context(gateway(fedora, service, way)).port for way in WAYS)]
        for name, write in WRITES.items():
            writers = [writer(fedora, write, reads_first=True), *(writer(port, write) for port in ports)]
            after_read, direct, *others = rig.in_turns(writers, ROUNDS)
            print(f"{name}, straight to Fedora: {statistics.median(direct):.1f} ms")
            print(f"  the same after a GET: ratio {rig.ratio(after_read, direct)}")
            for way, own in zip(WAYS, others, strict=True):
                print(f"  {way}: {statistics.median(own):.1f} ms, ratio {rig.ratio(own, direct)}; {counted[way][name]}")
            plain.append(statistics.median(own / peer for own, peer in zip(others[1], direct, strict=True)))
    if max(plain) > MAX_RATIO:
        sys.exit(f"a plain write under shapes takes more than {MAX_RATIO} times as long as a direct one")
