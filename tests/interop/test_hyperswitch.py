"""Runs the same handlers on the gateway and on HyperSwitch 0.14.0, and compares what a client and a service see."""

import json
import re
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
import yaml
from harness import PROJECT, call, free_port, handler, is_open, running, service, wait_until

CASES = yaml.safe_load((PROJECT / "tests/interop/hyperswitch.yaml").read_text())
TARGET = "/a%20b%2Fc?q=x%26y&n=7&empty=&many=1&many=2"
START = """
const log = () => {}, logger = {log, child: () => logger}, config = JSON.parse(process.argv[1]);
require('hyperswitch')({name: 'oracle', appBasePath: '.', logger, config}).catch(() => process.exit(1));
"""


def backend(request):
    """`/status/<n>`, `/text` and `/data` are fixed. Any other path shows what was sent."""
    as_json = {"Content-Type": "application/json", "X-Tag": "tagged"}
    if request.target.startswith("/status/"):
        return int(request.target[8:]), as_json, b'{"note": "so it goes"}'
    if request.target == "/text":
        return 200, {"Content-Type": "text/plain; charset=utf-8"}, "café".encode()
    if request.target == "/data":
        return 200, as_json, json.dumps(CASES["data"]).encode()
    headers = {name.lower(): value for name, value in request.headers.items() if name.lower().startswith("x-t")}
    body = json.loads(request.body) if "json" in request.headers.get("Content-Type", "") else request.body.decode()
    return 200, as_json, json.dumps([request.method, request.target, headers, body]).encode()


def operation(case):
    """A handler is its steps, or a whole operation. A template is the `body` of a reply, or a sub-request."""
    if "steps" in case:
        return {"parameters": case.get("parameters", []), "x-request-handler": case["steps"]}
    data = {"d": {"request": {"method": "get", "uri": "BACKEND/data"}}}
    if "body" in case:
        return {"x-request-handler": [data, {"out": {"return": {"status": 200, "body": {"v": case["body"]}}}}]}
    sent = {"request": {"method": "get", "uri": "BACKEND/echo", **case["request"]}}
    return {"x-request-handler": [data, {"e": sent}, {"out": {"return": {"status": 200, "body": "{{e.body}}"}}}]}


def paths(cases, port):
    """The two get the same text."""
    described = {f"/c{n}{case.get('path', '/{t}')}": {"post": operation(case)} for n, case in enumerate(cases)}
    return json.loads(json.dumps(described).replace("BACKEND", f"http://127.0.0.1:{port}"))


@contextmanager
def hyperswitch(described):
    """Yields its URL, or `None` if it refuses to start."""
    port = free_port()
    allow = {"type": "default", "name": "http", "options": {"allow": [{"pattern": r"/^http:\/\/127\.0\.0\.1:/"}]}}
    spec = {"x-sub-request-filters": [allow], "paths": {f"/{{domain:localhost}}{k}": v for k, v in described.items()}}
    config = json.dumps({"host": "127.0.0.1", "port": port, "spec": spec})
    process = subprocess.Popen(["node", "-e", START, config], cwd=PROJECT / "target/interop", stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_open(port) or process.poll() is not None)
        yield f"http://127.0.0.1:{port}/localhost" if process.poll() is None else None
    finally:
        process.kill()
        process.wait()


def observe(base, number, case):
    if base is None:
        return "refused"
    body = json.dumps({"name": "Ann", "tags": ["x", "y"], "deep": {"k": 1}}).encode()
    url = f"{base}/c{number}{case.get('target', TARGET)}"
    answer = call(case.get("method", "POST"), url, body, user=None, Content_Type="application/json", X_Tier="gold & co")
    if answer.status >= 400 and answer.headers.get_content_type() == "application/problem+json":
        return answer.status
    is_json = answer.headers.get_content_type() == "application/json"
    headers = {name.lower(): value for name, value in answer.headers.items() if name.lower().startswith("x-t")}
    return [answer.status, headers, answer.json() if is_json else answer.body.decode()]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with service(backend) as port, running(tmp_path_factory.mktemp("handlers"), "demo") as gateway:
        yield port, gateway


def both(stack, world, name, cases):
    port, gateway = world
    described = paths(cases, port)
    gateway.register(name, handler(name, yaml.safe_dump({"paths": described}, sort_keys=False)))
    return f"{gateway.url}/services//{name}", stack.enter_context(hyperswitch(described))


@pytest.mark.parametrize("kind, at_least", [("handlers", 20), ("templates", 100)])
def test_they_agree(world, kind, at_least):
    cases = [case if isinstance(case, dict) else {"body": case} for case in CASES[kind]]
    assert len(cases) >= at_least
    with ExitStack() as stack:
        bases = both(stack, world, kind, cases)
        seen = [(case, *(observe(base, number, case) for base in bases)) for number, case in enumerate(cases)]
    assert not "\n".join(f"{case}: {ours}, {theirs}" for case, ours, theirs in seen if ours != theirs)
    # Agreeing on an error is a result only where one is meant.
    assert [case for case, ours, _ in seen if isinstance(ours, int)] == [case for case in cases if "fails" in case]
    assert all(ours == case["fails"] for case, ours, _ in seen if "fails" in case)


@pytest.mark.parametrize("number", range(len(CASES["departures"])), ids=lambda n: CASES["departures"][n]["about"])
def test_a_departure_is_real_and_in_the_manual(world, number):
    case = CASES["departures"][number]
    with ExitStack() as stack:
        ours, theirs = (observe(base, 0, case) for base in both(stack, world, f"departure{number}", [case]))
    assert (ours, theirs) == (case["ours"], case["theirs"])
    assert re.search(rf"^\| {re.escape(case['about'])} \|", (PROJECT / "docs/handlers.md").read_text(), re.M)
