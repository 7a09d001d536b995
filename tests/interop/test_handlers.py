"""RESTBase's own example, and the demo's handlers."""

import hashlib
import json
import re

import pytest
import yaml
from harness import SPECS, call, handler, make_certificate, running, service


@pytest.mark.corpus
def test_the_example_of_restbases_specification(tmp_path):
    setup, steps = re.findall(r"```yaml\n(.*?)```", (SPECS / "declarative-handlers.md").read_text(), re.S)
    seen, certificate = [], make_certificate(tmp_path)

    def answer(request):
        seen.append(f"{request.method} {request.target}")
        if request.target.startswith("/wiki/"):
            return 200, {"Content-Type": "text/html"}, b"<p>History</p>"
        return 200, {"Content-Type": "application/json"}, b'{"items": [{"views": 7}, {"views": 8}]}'

    with (
        service(answer) as wiki,
        service(answer, certificate) as metrics,
        running(tmp_path, "demo", upstream_ca=str(certificate[0])) as gateway,
    ):
        steps = steps.replace("//{domain}/", f"//{{domain}}:{wiki}/").replace("wikimedia.org", f"localhost:{metrics}")
        operation = setup.rstrip() + "\n" + re.sub("^", " " * 12, steps, flags=re.M)
        assert yaml.safe_load(operation)
        gateway.register("example", handler("example", f"paths:\n{operation}"))
        result = call("GET", f"{gateway.url}/services//example/service/test/Old%20Maps/3").expect(200)
        stored = gateway.call("GET", "/buckets/testservice.test/Old%20Maps").expect(200)

    assert result.json() == stored.json() == {"history_page": "<p>History</p>", "first_view_item": {"views": 7}}
    assert result.headers["Content-Type"] == stored.headers["Content-Type"] == "application/json"
    assert sorted(seen) == [
        "GET /api/rest_v1/metrics/pageviews/per-article/localhost/all-access/all-agents/Foobar/daily/20150907/20151101",
        "GET /wiki/Old%20Maps?action=history",
    ]


def test_the_demos_summary_is_kept_until_the_file_changes(gateway, home, tmp_path_factory):
    with running(tmp_path_factory.mktemp("samples"), "demo") as samples:
        scans = {kind: call("GET", f"{samples.rest}/maps/harbour/scan.{kind}") for kind in ["png", "jpg"]}
    for scan in scans.values():
        call("PUT", f"{home}/scan", scan.body, Content_Type=scan.headers["Content-Type"])
        summary = gateway.discover(f"{home}/scan")["http://example.org/archive#Summary"]
        expected = {
            "width": 640,
            "height": 480,
            "size": len(scan.body),
            "sha256": hashlib.sha256(scan.body).hexdigest(),
        }
        for cache in ["miss", "hit"]:
            answer = call("GET", summary).expect(200)
            assert (answer.headers["X-Cache"], json.loads(answer.body)) == (cache, expected)


def test_the_demos_policy(home):
    call("PUT", f"{home}/deed", turtle="<> a ex:Frozen .").expect(201)
    assert call("DELETE", f"{home}/deed").expect(403).body.endswith(b"/deed is frozen.")
    call("GET", f"{home}/deed").expect(200)
