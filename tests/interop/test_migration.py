"""A site of the Java API-X: its registries in the real Fedora, its services, and instances that die."""

import collections
import json
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import rdflib
from harness import (
    BINARY,
    CORPUS,
    PREFIXES,
    SVC,
    TOKEN,
    basic,
    call,
    free_port,
    is_open,
    patch,
    running,
    service,
    wait_until,
)

APIX = rdflib.Namespace("http://fedora.info/definitions/v4/api-extension#")
INDIRECT = '<http://www.w3.org/ns/ldp#IndirectContainer>; rel="type"'
DESCRIBES = "<http://www.openarchives.org/ore/terms/describes>"
CONVERT = {
    "houdini": ("image/tiff", "http://islandora.ca/CLAW#ConvertService"),
    "homarus": ("video/mp4", "http://islandora.ca/islandora8#ConvertService"),
}


def says_path(request):
    return 200, {}, request.target.encode()


def indirect(url, kind, relation):
    membership = f"ldp:membershipResource <> ; ldp:hasMemberRelation svc:{relation}"
    turtle = f"<> a svc:{kind} ; {membership} ; ldp:insertedContentRelation {DESCRIBES} ."
    call("PUT", url, turtle=turtle, Link=INDIRECT).expect(201)


def binary(url, content):
    stored_as = {
        "Content_Disposition": "attachment; filename=file.bin",
        "Link": '<http://www.w3.org/ns/ldp#NonRDFSource>; rel="type"',
    }
    assert call("PUT", url, content, Content_Type="text/turtle", **stored_as).status in (201, 204)


def lay_out(fedora, apix, port):
    """The Java loader's shapes: blank nodes make a binary, and every address that ever registered stays."""
    for container in [apix, f"{apix}/extensions", f"{apix}/ontologies"]:
        call("PUT", container).expect(201)
    indirect(f"{apix}/services", "ServiceRegistry", "containsService")
    for name, (_, iri) in CONVERT.items():
        binary(f"{apix}/extensions/{name}-convert", (CORPUS / f"Islandora-Crayfish/{name}-convert.ttl").read_bytes())
        record = f"""<> {DESCRIBES} <#service> .
            <#service> a svc:Service ; svc:canonical <{iri}> ; svc:hasServiceInstanceRegistry <#instanceRegistry> .
            <#instanceRegistry> a svc:ServiceInstanceRegistry ; svc:hasServiceInstance <#instances> .
            <#instances> a svc:ServiceInstance ; svc:isServiceInstanceOf <#service> ."""
        call("PUT", f"{apix}/services/{name}", turtle=record).expect(201)
        for endpoint in [f"http://127.0.0.1:{free_port()}/gone", f"http://127.0.0.1:{port}/{name}"]:
            patch(f"{apix}/services/{name}", f"INSERT DATA {{ <#instances> svc:hasEndpoint <{endpoint}> }}").expect(204)

    # An RDF source that imports an ontology by its location. Its instances are in documents of their own, elsewhere.
    binary(f"{apix}/ontologies/maps", f"{PREFIXES} ex:scale rdfs:domain ex:Map .".encode())
    exposure = "apix:exposesService ex:Atlas ; apix:exposesServiceAt 'svc:atlas'"
    atlas = f"<> a apix:Extension ; apix:bindsTo ex:Map ; {exposure} ; owl:imports <{apix}/ontologies/maps> ."
    call("PUT", f"{apix}/extensions/atlas", turtle=atlas).expect(201)
    instances = f"{fedora}/{uuid.uuid4()}"
    indirect(instances, "LdpServiceInstanceRegistry", "hasServiceInstance")
    call(
        "POST", instances, turtle=f"<> {DESCRIBES} <#i> . <#i> svc:hasEndpoint <http://127.0.0.1:{port}/atlas> ."
    ).expect(201)
    record = f"<> {DESCRIBES} <#s> . <#s> svc:canonical ex:Atlas ; svc:hasServiceInstanceRegistry <{instances}> ."
    call("PUT", f"{apix}/services/atlas", turtle=record).expect(201)


@pytest.mark.corpus
def test_a_java_registry_serves_requests_is_followed_and_can_be_imported(fedora, tmp_path):
    home = f"/{uuid.uuid4()}"
    settings = {"repository_auth": basic("fedoraAdmin"), "fedora_registry_path": f"{home}/apix"}
    call("PUT", fedora + home, turtle="<> ex:scale 1000 .").expect(201)
    for name, (media_type, _) in CONVERT.items():
        call("PUT", f"{fedora}{home}/{name}", b"bytes", Content_Type=media_type).expect(201)

    def served(gateway, atlas):
        paths = [f"{name}/svc:convert" for name in CONVERT for _ in range(2)] + [atlas]
        return [call("POST", f"{gateway.url}/services{home}/{path}").expect(200).body for path in paths]

    expected = [b"/houdini", b"/houdini", b"/homarus", b"/homarus", b"/atlas"]
    with service(says_path) as port:
        lay_out(fedora, f"{fedora}{home}/apix", port)
        with running(
            tmp_path, "serve", "--repository", fedora, "--fedora-registry", fedora_registry_interval="0.5", **settings
        ) as gateway:
            assert served(gateway, "svc:atlas") == expected
            move = "DELETE WHERE {{ <> apix:exposesServiceAt ?at }} ; INSERT DATA {{ <> apix:exposesServiceAt '{}' }}"
            patch(f"{gateway.rest}{home}/apix/extensions/atlas", move.format("through")).expect(204)
            assert served(gateway, "through") == expected
            patch(f"{fedora}{home}/apix/extensions/atlas", move.format("round")).expect(204)
            wait_until(lambda: call("GET", f"{gateway.url}/services{home}/round").status == 200)

            command = [BINARY, "import", "--from-fedora", "--admin-listen", gateway.admin.removeprefix("http://")]
            copied = subprocess.check_output(command, env={"APIX_ADMIN_TOKEN": TOKEN, "HOME": tmp_path}, text=True)
            assert "copied extensions/houdini-convert" in copied
        call("DELETE", f"{fedora}{home}/apix").expect(204)
        with running(tmp_path, "serve", "--repository", fedora) as gateway:
            assert served(gateway, "round") == expected


@pytest.mark.corpus
@pytest.mark.parametrize("homarus", ["homarus-convert", "2018-homarus-convert"])
def test_houdini_and_homarus_load_side_by_side(gateway, home, homarus):
    def crayfish(request):
        definition = CORPUS / f"Islandora-Crayfish{request.target}.ttl"
        return 200, {}, definition.read_bytes() if request.method == "OPTIONS" else request.target.encode()

    files = {"houdini-convert": "image/tiff", homarus: "video/mp4"}
    with service(crayfish) as port:
        for name in files:
            gateway.call("POST", "/load", f"http://127.0.0.1:{port}/{name}", Content_Type="text/plain").expect(303)
        for name, media_type in [*files.items()] * 2:
            file = call("POST", home, b"bytes", Content_Type=media_type).expect(201).headers["Location"]
            assert call("GET", file.replace("/fcrepo/rest", "/services") + "/svc:convert").body.decode() == f"/{name}"


def test_a_service_finds_the_loader_registers_itself_and_reads_as_its_caller(fedora, tmp_path):
    exposure = "apix:exposesService ex:Ingest ; apix:exposesServiceAt 'svc:ingest'"

    def ingest(request):
        if request.method == "OPTIONS":
            return 200, {}, f"{PREFIXES} <> a apix:Extension ; apix:bindsTo ldp:Container ; {exposure} .".encode()
        assert request.headers["Apix-Resource"]
        read = call("GET", request.headers["Apix-Ldp-Resource"], Authorization=request.headers["Authorization"])
        return read.status, {"X-As": request.headers["Authorization"]}, read.body

    with (
        service(ingest) as port,
        running(tmp_path, "serve", "--repository", fedora, loader_networks="127.0.0.0/8") as gateway,
    ):
        (document,) = call("HEAD", f"{gateway.rest}/").links("service")
        graph = call("GET", document, Accept="text/turtle").expect(200).graph()
        loader = graph.value(graph.value(None, SVC.isServiceInstanceOf, APIX.LoaderService), SVC.hasEndpoint)
        loaded = call("POST", str(loader), f"http://127.0.0.1:{port}/ingest", Content_Type="text/plain").expect(303)
        call("GET", loaded.headers["Location"]).expect(200)

        box = call("POST", gateway.rest, turtle="<> dcterms:title 'Accessions' .").expect(201).headers["Location"]
        answer = call("GET", gateway.discover(box)["http://example.org/archive#Ingest"], user="reader").expect(200)
        assert b"Accessions" in answer.body and answer.headers["X-As"] == basic("reader")


# It notes each POST before it answers, and writes the head and the body of an answer apart.
INSTANCE = """
import os, sys, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
notes = os.open(sys.argv[2], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
class Instance(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm, log_message = "HTTP/1.1", True, lambda *_: None
    def do_GET(self):
        time.sleep(0.003)
        self.send_response(200), self.send_header("Content-Length", "5"), self.end_headers()
        time.sleep(0.003)
        self.wfile.write(sys.argv[1].zfill(5).encode())
    def do_POST(self):
        os.write(notes, self.rfile.read(int(self.headers["Content-Length"])) + b"\\n")
        self.do_GET()
ThreadingHTTPServer.request_queue_size = 64
ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Instance).serve_forever()
"""


def test_killing_an_instance_under_load_fails_no_get_and_repeats_no_post(tmp_path):
    ports, notes, done = [free_port() for _ in range(3)], tmp_path / "posts", threading.Event()
    answered = collections.Counter()

    def start(port):
        process = subprocess.Popen([sys.executable, "-c", INSTANCE, str(port), notes], stderr=subprocess.DEVNULL)
        stack.callback(lambda: (process.kill(), process.wait()))
        wait_until(lambda: is_open(port))
        return process

    def client(method):
        acknowledged = []
        while not done.is_set():
            body = str(uuid.uuid4()) if method == "POST" else None
            try:
                answer = call(method, f"{gateway.url}/services//s", body)
            except Exception:
                assert method == "POST"
                continue
            assert answer.status == 200 or method == "POST", json.loads(answer.body)
            answered[answer.body] += 1
            acknowledged += [body] if body and answer.status == 200 else []
        return acknowledged

    with (
        ExitStack() as stack,
        running(tmp_path, "demo", health_interval="0.05") as gateway,
        ThreadPoolExecutor(8) as pool,
    ):
        victim, *_ = [start(port) for port in ports]
        instances = "".join(
            f"[] svc:isServiceInstanceOf ex:S ; svc:hasEndpoint <http://127.0.0.1:{p}/> ." for p in ports
        )
        exposure = "apix:exposesService ex:S ; apix:exposesServiceAt '/s' ; ax:public true"
        gateway.register("s", f"<> a apix:Extension ; apix:bindsTo owl:Thing ; {exposure} . {instances}")
        clients = [pool.submit(client, method) for method in ["GET", "POST"] * 4]
        try:
            for _ in range(20):
                name = str(ports[0]).zfill(5).encode()
                enough = answered[name] + 20
                wait_until(lambda name=name, enough=enough: answered[name] > enough)
                victim.kill(), victim.wait(), time.sleep(0.05)
                victim = start(ports[0])
        finally:
            done.set()
        acknowledged = [body for finished in clients for body in finished.result()]
    received = collections.Counter(notes.read_text().split())
    assert max(received.values()) == 1 and set(acknowledged) <= set(received) and len(acknowledged) > 100
