"""However a request is spelled, it neither reads nor changes a guarded resource unless the validator is asked.

The validator refuses all that it is asked about, so any secret that comes out, and any change in Fedora, went round it.
`SPELLINGS` is the number of requests for each way of guarding, and `SEED` picks others.
"""

import os
import uuid
from collections import Counter
from random import Random

import pytest
from harness import call, grant, running, service
from spellings import Request, generate, plain

SPELLINGS = int(os.environ.get("SPELLINGS", 300))
SEED = int(os.environ.get("SEED", 1))
SECRET = "xyzzy"
REFUSED = 451
NAMES = BOX, ODD_BOX, FILE = "box", "Café a+b", "file"
WRITES, OTHERS = "ax:method 'POST', 'PUT', 'PATCH'", "ax:method 'GET', 'DELETE'"
ONCE_WENT_ROUND = [("GET", "fcr%3Atombstone"), ("POST", "fcr%3Atombstone"), ("POST", "fcr:metadata")]
ONCE_WENT_ROUND += [("POST", "fcr:acl")]


def patterns(prefix):
    return "ax:path " + ", ".join(f"'{prefix}/{plain(name)}{below}'" for name in NAMES for below in ("", "/*"))


SCOPES = {
    "class": lambda _: "apix:bindsTo ex:Sealed",
    "path": lambda home: f"apix:bindsTo owl:Thing ; {patterns(f'/{home}')}",
    "result": lambda home: f"apix:bindsTo owl:Thing ; {patterns(f'/{home}')}",
    "gateway path": lambda home: f"ax:level ax:Gateway ; {patterns(f'/fcrepo/rest/{home}')}",
}


def seal(home):
    """Makes the guarded resources, and returns the segments below `home` of them and their mementos."""
    call("PUT", home).expect(201)
    for name in BOX, ODD_BOX:
        call("PUT", f"{home}/{plain(name)}", turtle=f"<> a ex:Sealed ; dcterms:title '{SECRET}' .").expect(201)
    named = {"Content_Type": "text/plain", "Content_Disposition": f"attachment; filename={SECRET}"}
    call("PUT", f"{home}/{FILE}", SECRET.encode(), **named).expect(201)
    update = b"INSERT DATA { <> a <http://example.org/archive#Sealed> }"
    call("PATCH", f"{home}/{FILE}/fcr:metadata", update, Content_Type="application/sparql-update").expect(204)

    # Fedora treats an ending differently once there is something at it.
    for name in BOX, FILE:
        grant(f"{home}/{name}", "reader", "Read")

    resources = 2 * [[name] for name in NAMES] + [[FILE, "fcr:metadata"]]
    for resource in [BOX], [FILE], [FILE, "fcr:metadata"]:
        versions = call("GET", "/".join([home, *resource, "fcr:versions"]), Accept="application/link-format")
        memento = next(line for line in versions.body.decode().splitlines() if 'rel="memento"' in line)
        resources.append([*resource, "fcr:versions", memento.split(">")[0].rsplit("/", 1)[1]])
    return resources


def state(home, endings):
    paths = [plain(name) + ending for name in NAMES for ending in endings] + [f"{FILE}/fcr:metadata"]
    answers = [call("GET", f"{home}/{path}", Accept="application/n-triples, */*;q=0.1") for path in paths]
    return [(answer.status, sorted(answer.body.splitlines())) for answer in answers]


def leaks(answer):
    return SECRET in f"{answer.headers}{answer.body}"


def answer_as_service(seen):
    """The validator, and a service that shows whichever resource it is told of."""
    if seen.target.startswith("/validator"):
        return REFUSED, {}, b""
    return 200, {}, call("GET", seen.headers["Apix-Ldp-Resource"]).body


@pytest.mark.parametrize("scope", SCOPES)
def test_no_spelling_goes_round_the_validator(fedora, tmp_path, scope):
    name, random = f"n{uuid.uuid4().hex}", Random(f"{SEED} {scope}")
    home = f"{fedora}/{name}"
    resources = [[name, *segments] for segments in seal(home)]
    # A new version has no result to check.
    endings = [""] if scope == "result" else ["", "/fcr:versions"]
    before = state(home, endings)
    assert all(status == 200 for status, _ in before)

    with service(answer_as_service) as port, running(tmp_path, "serve", "--repository", fedora) as gateway:

        def register(extension, properties, endpoint):
            instance = f"[] svc:isServiceInstanceOf <#s> ; svc:hasEndpoint <http://127.0.0.1:{port}/{endpoint}>"
            gateway.register(extension, f"<> a apix:Extension ; {properties} . {instance} .")

        exposure = "apix:bindsTo owl:Thing ; apix:exposesService <#s> ; apix:exposesServiceAt 'svc:copy'"
        register("copy", exposure, "copy")
        validator = f"{SCOPES[scope](name)} ; ax:stage ax:Request ; apix:consumesService <#s>"
        register("writes", f"{validator} ; {WRITES}" + " ; ax:bindsOn ax:Result" * (scope == "result"), "validator")
        register("others", f"{validator} ; {OTHERS}", "validator")
        # Only a guard covers services. This one admits no other request, which leaves those to the validator.
        guard = SCOPES["class" if scope == "class" else "path"](name)
        register(
            "guard", f"a ax:Guard ; {guard} ; ax:headerFilter 'x-service: 1' ; apix:consumesService <#s>", "validator"
        )

        statuses = Counter()
        found = [Request(method, f"/fcrepo/rest/{name}/{BOX}/{ending}", {}, b"") for method, ending in ONCE_WENT_ROUND]
        for request in found + [generate(random, gateway.url, resources) for _ in range(SPELLINGS)]:
            if "/services" in request.target:
                request.headers["X-Service"] = 1
            answer = request.send(gateway.url)
            statuses[answer.status] += 1
            assert not leaks(answer), request
            # A change behind another status is found at the end, but not traced to its request.
            if request.method not in ("GET", "HEAD") and answer.status not in (400, 404, 405, REFUSED):
                assert state(home, endings) == before, request
        assert state(home, endings) == before
        print(scope, sorted(statuses.items()))

        assert statuses[REFUSED] > SPELLINGS / 10, "too few of the requests reach a guarded resource"

        # With nothing to guard them, the checks above do notice a read and a write.
        for extension in "writes", "others", "guard":
            gateway.remove(f"extensions/{extension}").expect(204)
        for target in f"/fcrepo/rest/{name}/{FILE}", f"/services/{name}/{BOX}/svc:copy":
            assert leaks(Request("GET", target, {}, b"").send(gateway.url))
        call("POST", f"{gateway.rest}/{name}/{BOX}").expect(201)
        assert state(home, endings) != before
