"""Generates requests that name a resource in unusual ways, and sends their bytes as they are."""

import http.client
import socket
import unicodedata
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from harness import Answer, basic

METHODS = 6 * ["GET", "PUT", "POST"] + 3 * ["HEAD", "PATCH", "DELETE"] + ["get", "Delete", "OPTIONS", "MOVE", "COPY"]
SEPARATORS = "// /./ /x/../ /%2e/ /x/%2E%2e/ /x/..;/ /;/ /.;x/ ;x=1/ %3Bx/ \\ %5C %2F %2f %252F %c0%af %ef%bc%8f %u002f"
TAILS = "/ // /. /%2e /x/.. ; ;jsessionid=1 %3B . %20 + %09 %0A %0D %00 %C2%A0 %E2%80%8B %23 %23x %2523x %3F %2F %FF %"
ENDINGS = 3 * "fcr:metadata fcr:versions fcr:fixity fcr:acl fcr:tombstone "
ENDINGS += "fcr:tx fcr: fcr:other fcr:metadatax fcr:versionsx FCR:METADATA fcr:content new"
OVERRIDES = ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"]
REWRITES = ["X-Original-URL", "X-Rewrite-URL", "X-Forwarded-Prefix", "Content-Location", "Destination"]
BODIES = {
    "text/turtle": b"<> <urn:changed> true .",
    "text/plain": b"changed",
    "application/sparql-update": b"INSERT DATA { <> <urn:changed> true }",
}


@dataclass
class Request:
    method: str
    target: str
    headers: dict
    body: bytes

    def send(self, url):
        """Unlike `http.client`, it has no opinion of the target."""
        address = urlsplit(url)
        usual = {"Host": address.netloc, "Authorization": basic("fedoraAdmin"), "Content-Length": len(self.body)}
        lines = "".join(f"{name}: {value}\r\n" for name, value in (usual | self.headers).items())
        with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
            connection.sendall(f"{self.method} {self.target} HTTP/1.1\r\n{lines}\r\n".encode() + self.body)
            response = http.client.HTTPResponse(connection, method=self.method)
            response.begin()
            return Answer(response.status, response.headers, response.read())


def plain(segment):
    return quote(segment, safe=":+")


def respell(random, segment):
    def escaped(escape, share):
        return "".join(
            "".join(escape % byte for byte in letter.encode()) if random.random() < share else plain(letter)
            for letter in segment
        )

    return random.choice(
        [
            escaped("%%%02X", 0.3),
            escaped("%%%02x", 1),
            escaped("%%25%02X", 0.2),
            escaped("%%u00%02X", 0.2),
            quote(segment),
            quote(quote(segment)),
            segment.replace(" ", "%20"),
            plain(segment.swapcase()),
            plain(segment.replace(" ", "+")),
            plain(segment.replace("+", " ")),
            plain(unicodedata.normalize("NFD", segment)),
            plain(segment) + random.choice(TAILS.split()),
            random.choice(["%20", "+", "%09", "%EF%BB%BF"]) + plain(segment),
        ]
    )


def spell(random, segments):
    """Few tricks at a time, since one that is refused hides the others."""
    separators, names = ["/"] * len(segments), [plain(segment) for segment in segments]
    for _ in range(random.choice([0, 1, 1, 1, 2, 3])):
        place = max(random.randrange(len(segments)) for _ in range(2))
        if random.random() < 0.25:
            separators[place] = random.choice(SEPARATORS.split())
        else:
            names[place] = respell(random, segments[place])
    return "".join(separator + name for separator, name in zip(separators, names, strict=True))


def generate(random, url, resources):
    """A request to the gateway at `url`, aimed at one of the resources, each of which is a list of segments."""
    method, resource, headers = random.choice(METHODS), random.choice(resources), {}
    segments = resource + random.choices(ENDINGS.split(), k=random.choice([0, 0, 1, 1, 1, 2]))
    if random.random() < 0.05:
        segments = [random.choice(["info:fedora", "fcr:tx", "fcrepo", "rest"]), *segments]

    if method == "POST" and random.random() < 0.6:
        cut = random.randrange(len(resource))
        child = segments[cut:] + random.choice([[], ["new"]])
        segments, headers["Slug"] = segments[:cut], spell(random, child)[1:]
        headers["Slug"] = random.choice([str, str, plain, lambda slug: plain(plain(slug))])(headers["Slug"])
    is_service = method == "GET" and random.random() < 0.25
    target = spell(random, ["services", *segments, "svc:copy"] if is_service else ["fcrepo", "rest", *segments])

    if random.random() < 0.15:
        target += random.choice(["/", "#x", "#/../x", "?", "?/../x", "?_method=PUT", ";x", "/?a#b"])
    if random.random() < 0.15:
        target = random.choice([url, url.upper(), url.replace("//", "//user@"), url.removeprefix("http:")]) + target
    if random.random() < 0.15 or method == "OPTIONS":
        headers[random.choice(OVERRIDES)] = random.choice(["GET", "PUT", "PATCH", "DELETE"])
    if random.random() < 0.1 or method in ("MOVE", "COPY"):
        # The target is harmless, and a header names the resource.
        headers[random.choice(REWRITES)] = "/fcrepo/rest/" + "/".join(map(plain, resource))
        target = random.choice([target, f"/fcrepo/rest/{resource[0]}/other"])

    if method not in ("POST", "PUT", "PATCH"):
        return Request(method, target, headers, b"")
    kind = "application/sparql-update" if method == "PATCH" else random.choice(["text/turtle", "text/plain"])
    return Request(method, target, headers | {"Content-Type": kind, "Prefer": "handling=lenient"}, BODIES[kind])
