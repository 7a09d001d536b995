"""Writes that go straight to Fedora, and reach the gateway through Fedora's own broker."""

import json
import os
import signal
import socket
import subprocess
import uuid
from urllib.parse import quote, urlsplit

import pytest
from events import connected, kill, state, subscription, unsubscribe
from harness import basic, call, grant, handler, patch, service, wait_until
from postgres import postgres

NAMES = ["a b", "a%20b", "é?", "c:d+e", "f;g", "日本 "]


@pytest.fixture
def start(fedora, tmp_path):
    with subscription(fedora, tmp_path) as start:
        yield start


@pytest.fixture
def box(fedora):
    """A new container, by its URI at Fedora."""
    return call("PUT", f"{fedora}/{uuid.uuid4()}").expect(201).headers["Location"]


def changed(box, engine, binds_to="owl:Thing"):
    """Other tests write to the same Fedora, so a listener is kept to its own container."""
    scope = f'ax:path "/{box.rsplit("/", 1)[1]}/*"'
    return f"<> a apix:Extension, ax:Listener ; ax:stage ax:Changed ; apix:bindsTo {binds_to} ; {scope} ; {engine}"


@pytest.fixture
def index(box):
    """The last thing that a listener was told of each resource in the box. `definition` is its Turtle."""

    class Index(dict):
        def of(self, name):
            return self.get(f"{box}/{quote(name, safe='/:+')}")

    def listener(request):
        index[request.headers["Apix-Ldp-Resource"]] = request.headers["Apix-Change"]
        return 204, {}, b""

    index = Index()
    with service(listener) as port:
        instance = f"[] svc:isServiceInstanceOf <#s> ; svc:hasEndpoint <http://127.0.0.1:{port}/> ."
        index.definition = changed(box, f"apix:consumesService <#s> . {instance}")
        yield index


def test_each_name_gives_the_right_resource_and_a_deleted_tree_is_absent(start, box, index):
    connected(start()).register("index", index.definition)
    call("PUT", f"{box}/tree").expect(201)
    for name in NAMES:
        assert index.of(f"tree/{name}") is None
        call("PUT", f"{box}/tree/{quote(name)}", b"text", Content_Type="text/plain", Host="other.test").expect(201)
        wait_until(lambda name=name: index.of(f"tree/{name}") == "present")

    index.clear()
    patch(f"{box}/tree/a%2520b/fcr:metadata", "INSERT DATA { <> dcterms:title 'Chart' }").expect(204)
    wait_until(lambda: index.of("tree/a%20b") == "present")
    assert index.of("tree/a b") is None

    call("DELETE", f"{box}/tree").expect(204)
    wait_until(lambda: {index.of(f"tree/{name}") for name in NAMES} | {index.of("tree")} == {"absent"})


def test_what_is_written_while_the_gateway_is_down_arrives_until_it_is_unsubscribed(start, fedora, box, index):
    gateway = connected(start("only"))
    gateway.register("index", index.definition)
    assert "a gateway is using it" in unsubscribe(start.name).stderr
    kill(gateway)
    # These are more than the broker sends before it waits for acknowledgements.
    publish([{"org.fcrepo.jms.identifier": f"/{uuid.uuid4()}"}] * 300)
    transaction = call("POST", f"{fedora}/fcr:tx").expect(201).headers["Location"]
    for method, name in [("PUT", "kept"), ("PUT", "brief"), ("DELETE", "brief")]:
        call(method, f"{box}/{name}", Atomic_ID=transaction)
    call("PUT", transaction).expect(204)
    gateway = start("only")
    wait_until(lambda: (index.of("kept"), index.of("brief")) == ("present", "absent"))

    kill(gateway)
    publish([{"org.fcrepo.jms.identifier": f"/{box.rsplit('/', 1)[1]}/lost", "org.fcrepo.jms.eventType": "Delete"}])
    wait_until(lambda: "ended the subscription" in unsubscribe(start.name).stdout)
    assert "has none of that name" in unsubscribe(start.name).stderr
    gateway = connected(start("only"))
    call("DELETE", f"{box}/kept").expect(204)
    wait_until(lambda: index.of("kept") == "absent")
    assert index.of("lost") is None


def publish(messages, body=b""):
    """Sends messages to the topic, as anyone who reaches the broker can."""
    broker = urlsplit(os.environ["FEDORA_EVENTS"])
    with socket.create_connection((broker.hostname, broker.port), timeout=60) as connection:

        def request(frames, answer):
            connection.sendall(frames)
            received = b""
            while b"\0" not in received:
                received += connection.recv(4096)
            assert answer in received

        request(b"CONNECT\naccept-version:1.2\nhost:localhost\n\n\0", b"CONNECTED")
        for headers in messages:
            lines = "".join(f"{name}:{value}\n" for name, value in headers.items())
            head = f"SEND\ndestination:/topic/fedora\npersistent:true\ncontent-length:{len(body)}\n{lines}\n"
            connection.sendall(head.encode() + body + b"\0")
        request(b"DISCONNECT\nreceipt:1\n\n\0", b"RECEIPT")


def test_messages_that_are_not_fedoras_do_no_harm_and_the_metrics_are_valid(start, box, index):
    gateway = connected(start(events_heartbeat="1"))
    gateway.register("index", index.definition)
    publish([{}, {"amq-msg-type": "text"}], b"one\0two\n" + b"x" * 200_000)
    call("PUT", f"{box}/after").expect(201)
    wait_until(lambda: index.of("after") == "present")
    metrics = gateway.call("GET", "/metrics").body
    assert b"apix_events_connection_failures_total 0\n" in metrics
    assert b'apix_events_total{outcome="ignored"} 0\n' not in metrics
    subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)


@pytest.mark.parametrize("way", ["publicUri", "uri", "checked"])
def test_a_listener_that_writes_what_it_hears_of_is_stopped(way, start, box, index):
    """Fedora repeats the count of passes in its event, also for a write in the gateway's own transaction."""
    gateway = connected(start(write_check="transaction"))
    gateway.register("index", index.definition)
    if way == "checked":
        allow = json.dumps("x-request-handler: [{a: {return: {status: 204}}}]")
        gateway.register(
            "check", f"<> a apix:Extension ; apix:bindsTo ex:Map ; ax:bindsOn ax:Result ; ax:handler {allow} ."
        )
    request = {
        "method": "patch",
        "uri": "{{resource.uri}}" if way == "uri" else "{{resource.publicUri}}",
        "headers": {"content-type": "application/sparql-update", "authorization": basic("fedoraAdmin")},
        "body": "INSERT { <> <urn:test:round> ?n } WHERE { BIND(STRUUID() AS ?n) }",
    }
    steps = [{"touch": {"request": request, "catch": {"status": 508}, "return": {"status": 204}}}]
    touch = f"ax:handler {json.dumps(json.dumps({'x-request-handler': steps}))} ."
    gateway.register("touch", changed(box, touch, "ex:Map"))
    call("PUT", f"{box}/map", turtle="<> a ex:Map .").expect(201)

    def rounds_after_all_events():
        """Events come in order, so those of earlier writes are in once that of a new one is."""
        call("PUT", f"{box}/{(name := uuid.uuid4())}").expect(201)
        wait_until(lambda: index.of(str(name)))
        wait_until(lambda: not any(queue["depth"] for queue in gateway.call("GET", "/queues").json()))
        return call("GET", f"{box}/map", Accept="application/n-triples").body.count(b"urn:test:round")

    counts = [rounds_after_all_events()]
    wait_until(lambda: counts.append(rounds_after_all_events()) or counts[-1] == counts[-2])
    assert counts[-1] >= 7


def test_one_gateway_of_a_cluster_subscribes_the_other_learns_of_it_and_takes_over(start, box, index):
    with postgres("-c fsync=off") as database:
        settings = {"store": database.new_site(), "cache_lifetime": "3600"}
        first, second = connected(start(**settings)), start(**settings)
        wait_until(lambda: state(second) == "standby")
        assert "Another gateway of the cluster holds" in second.call("GET", "/").body.decode()
        second.register("index", index.definition)
        hello = handler("svc:x", "x-request-handler: [{a: {return: {status: 200}}}]")
        second.register("x", hello.replace('"/svc:x" ; ax:public true', '"svc:x"'))
        call("PUT", f"{box}/map").expect(201)
        wait_until(lambda: index.of("map") == "present")

        endpoint = f"{second.url}/services/{box.rsplit('/', 1)[1]}/map/svc:x"
        call("GET", endpoint, user="reader").expect(200)
        grant(box, "curator", "Read")
        wait_until(lambda: call("GET", endpoint, user="reader").status == 403)

        first.process.terminate()
        first.process.wait()
        call("DELETE", f"{box}/map").expect(204)
        wait_until(lambda: index.of("map") == "absent")
        connected(second)
        kill(second)


def test_a_standby_keeps_a_binding_only_while_the_subscriber_hears_the_broker(start, box):
    def metric(name):
        lines = second.call("GET", "/metrics").body.decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"apix_events_{name} "))

    with postgres("-c fsync=off") as database:
        settings = {"store": database.new_site(), "cache_lifetime": "1", "events_cache_lifetime": "3600"}
        # The second cannot reach the broker, so only the first can tell it of a write.
        first, second = connected(start(**settings)), start(events="stomp://127.0.0.1:1", **settings)
        hello = handler("svc:x", "x-request-handler: [{a: {return: {status: 200}}}]")
        second.register("x", hello.replace('"/svc:x" ; ax:public true', '"svc:x"').replace("owl:Thing", "ex:Map"))
        call("PUT", f"{box}/map", b"text", Content_Type="text/plain").expect(201)
        endpoint = f"{second.url}/services/{box.rsplit('/', 1)[1]}/map/svc:x"
        wait_until(lambda: call("GET", endpoint).expect(404) and metric("cache_hits_total"))
        subprocess.run(["promtool", "check", "metrics"], input=second.call("GET", "/metrics").body, check=True)

        patch(f"{box}/map/fcr:metadata", f"INSERT DATA {{ <{box}/map> a ex:Map }}").expect(204)
        wait_until(lambda: call("GET", endpoint).status == 200)

        hits = metric("cache_hits_total")
        wait_until(lambda: call("GET", endpoint).expect(200) and metric("cache_hits_total") > hits)
        first.process.send_signal(signal.SIGSTOP)
        try:
            patch(f"{box}/map/fcr:metadata", f"DELETE DATA {{ <{box}/map> a ex:Map }}").expect(204)
            wait_until(lambda: call("GET", endpoint).status == 404)
        finally:
            kill(second)
            kill(first)
