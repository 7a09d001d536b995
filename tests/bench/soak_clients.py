"""The soak's clients. Each function makes one request, and says whether it ended as it should."""

import random
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException, IncompleteRead

import rig

# Beyond `spool-memory`, so that it goes to disk.
UPLOAD = bytes(600_000)
HEARD = f"{rig.RESOURCE}/heard"


def resource() -> str:
    """Half are never seen again, so whatever is kept for each path shows."""
    return f"{rig.RESOURCE}/{random.randrange(random.choice([50, 1 << 60]))}"


def status(
    connection: HTTPConnection, method: str, path: str, body: bytes | None = None, headers: Mapping[str, str] = {}
) -> int:
    connection.request(method, path, body, headers)
    answer = connection.getresponse()
    answer.read()
    return answer.status


def read(connection: HTTPConnection) -> bool:
    return status(connection, "GET", resource(), headers={"Cookie": f"user={random.randrange(1000)}"}) == 200


def use_service(connection: HTTPConnection) -> bool:
    prefix, name = random.choice([("/services", "/svc:0"), ("/discovery", "")])
    return status(connection, "GET", resource().replace("/fcrepo/rest", prefix) + name) == 200


def upload(connection: HTTPConnection) -> bool:
    headers, expected = random.choice([({}, 200), ({"X-Invalid": "1"}, 422)])
    return status(connection, "PUT", random.choice([resource(), HEARD]), UPLOAD, headers) == expected


def write_to_listener(connection: HTTPConnection) -> bool:
    return status(connection, "POST", HEARD, bytes(1000)) == 200


def meet_failure(connection: HTTPConnection) -> bool:
    kind, expected = random.choice([("reset", 502), ("nonsense", 502), ("stall", 504), ("cut", None)])
    try:
        return status(connection, "GET", f"{resource()}?{kind}") == expected
    except (IncompleteRead, ConnectionResetError):
        connection.close()
        return expected is None


def abort_upload(connection: HTTPConnection) -> bool:
    with closing(connection):
        connection.request("PUT", random.choice([resource(), HEARD]), UPLOAD, {"Content-Length": str(2 * len(UPLOAD))})
        time.sleep(0.3)
    return True


def abort_download(connection: HTTPConnection) -> bool:
    with closing(connection):
        connection.request("GET", f"{resource()}?large")
        with connection.getresponse() as answer:
            return answer.status == 200


def abort_waiting(connection: HTTPConnection) -> bool:
    with closing(connection):
        connection.connect()
        connection.send(f"GET {resource()}?stall HTTP/1.1\r\nHost: a\r\n".encode() + random.choice([b"", b"\r\n"]))
        time.sleep(0.1)
    return True


Client = Callable[[HTTPConnection], bool]
# The most requests a second.
RATES: dict[Client, int] = {
    **{read: 50, use_service: 25, write_to_listener: 10, upload: 4, meet_failure: 4},
    **{abort_upload: 2, abort_download: 2, abort_waiting: 2},
}


def repeat(client: Client, port: int, seconds: float) -> list[bool]:
    outcomes, end = [], time.monotonic() + seconds
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        while (began := time.monotonic()) < end:
            try:
                outcomes.append(client(connection))
            except (OSError, HTTPException):
                outcomes.append(False)
                connection.close()
            time.sleep(max(0, began + 1 / RATES[client] - time.monotonic()))
    return outcomes
