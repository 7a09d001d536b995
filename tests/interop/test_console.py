"""The console and the HTML service document, in Chromium. Screenshots go to target/screenshots."""

import shutil

import pytest
from harness import PREFIXES, PROJECT, TOKEN, call, free_port, running, service, wait_until
from playwright.sync_api import expect, sync_playwright

LISTENS = "apix:bindsTo owl:Thing ; ax:stage ax:Committed ; apix:consumesService ex:Index ."
INSTANCE = "svc:isServiceInstanceOf ex:Index ; svc:hasEndpoint"
HOSTILE = "<img src=x onerror=document.title='run'>"


@pytest.fixture(scope="module")
def browser():
    assert shutil.which("chromium"), "install Debian's chromium"
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])


@pytest.fixture
def demo(tmp_path):
    with running(tmp_path, "demo", health_interval="0.1") as gateway:
        yield gateway


@pytest.fixture
def page(browser, demo):
    """It fails its test if a script throws, the page's own policy blocks something, or a request leaves loopback."""
    credentials = {"username": "anyone", "password": TOKEN, "origin": demo.admin}
    options = {"base_url": demo.admin, "http_credentials": credentials, "viewport": {"width": 1200, "height": 900}}
    with browser.new_context(**options) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        yield page
        assert not faults


def shoot(page, name, **options):
    page.screenshot(path=PROJECT / f"target/screenshots/{name}.png", **({"full_page": True} | options))


def tab_to(page, text):
    for _ in range(100):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.name || document.activeElement.textContent") == text:
            return
    pytest.fail(f"the keyboard does not reach {text}")


def definition(more=""):
    exposure = 'apix:exposesService ex:Words ; apix:exposesServiceAt "svc:words"'
    return f"{PREFIXES}<> a apix:Extension ; apix:bindsTo ldp:Container ; {more} {exposure} ."


def test_the_overview_draws_the_registry_and_follows_requests(page, demo):
    page.goto("/")
    for label in ["ldp:NonRDFSource", "require-title", "TitleCheck", "/dimensions"]:
        expect(page.locator("#topology svg")).to_contain_text(label)
    call("GET", f"{demo.url}/services/maps/harbour/scan.png/svc:summary").expect(200)
    call("POST", f"{demo.rest}/maps?secret", turtle="<> dcterms:creator 'A' .").expect(422)
    expect(page.locator("#requests tr", has_text="POST /fcrepo/rest/maps")).to_contain_text("require-title at Request")
    assert "secret" not in page.content()
    shoot(page, "overview")
    shoot(page, "readme", clip={"x": 0, "y": 0, "width": 1200, "height": 1018})
    page.get_by_role("link", name="POST /fcrepo/rest/maps").click()
    expect(page.locator("#pipeline svg")).to_contain_text("require-title")


def test_a_request_is_explained_by_keyboard(page):
    page.goto("/")
    tab_to(page, "Explain a request")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    tab_to(page, "method")
    page.keyboard.type("POST")
    tab_to(page, "path")
    page.keyboard.type("/fcrepo/rest/maps\n")
    expect(page.locator("#pipeline svg")).to_contain_text("the repository")
    expect(page.locator("details", has_text="require-title")).to_contain_text("ex:curatedBy")
    expect(page.locator("summary", has_text="thumbnail")).to_contain_text("does not bind")
    shoot(page, "explain")


def test_a_service_is_loaded_and_its_health_is_followed(page, demo):
    page.goto("/console/load")
    page.get_by_label("The service's URL").fill(f"http://127.0.0.1:{free_port()}/")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("gave no definition")
    with service(lambda _: (200, {"Content-Type": "text/turtle"}, definition().encode())) as port:
        page.get_by_label("The service's URL").fill(f"http://127.0.0.1:{port}/")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("Loaded")
        page.goto("/")
        expect(page.locator("#services tr", has_text=f":{port}/")).to_contain_text("up")
    call("GET", f"{demo.url}/services/maps/svc:words").expect(502)
    expect(page.locator("#services tr", has_text=f":{port}/")).to_contain_text("set aside")


def test_a_definition_is_written_with_its_errors_shown_in_place(page, demo):
    page.goto("/console/edit")
    source = page.get_by_label("The document")
    good = source.input_value()
    page.get_by_label("Name").fill("hello")
    source.fill(good.replace("apix:bindsTo", "apix:bindTo"))
    tab_to(page, "action")
    page.keyboard.press("Enter")
    expect(page.locator("#findings")).to_contain_text("the nearest is apix:bindsTo")
    expect(source).to_be_focused()
    assert source.evaluate("box => box.value.slice(box.selectionStart)").startswith("apix:bindTo")
    shoot(page, "editor")

    source.fill(good)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("Saved")
    assert call("GET", f"{demo.url}/services/maps/svc:hello").body == b"Hello from /maps"

    demo.put("extensions/hello", good.replace("Hello", "Hi").encode()).expect(204)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#findings")).to_contain_text("has changed since you opened it")
    assert call("GET", f"{demo.url}/services/maps/svc:hello").body == b"Hi from /maps"
    page.get_by_role("button", name="Remove").click()
    expect(page.locator("#documents")).not_to_contain_text("hello")


def test_dead_letters_are_shown_and_retried(page, demo):
    statuses = [200] + [400] * 5
    with service(lambda _: (statuses.pop(), {}, b"")) as port:
        demo.register("index", f"<> a ax:Listener ; {LISTENS} [] {INSTANCE} <http://127.0.0.1:{port}/> .")
        demo.call("PUT", "/old/_hooks/route", '{"destination": "/new"}', X_Expire_After="600").expect(200)
        call("PUT", f"{demo.rest}/new").expect(201)
        page.goto("/")
        expect(page.locator("#hooks")).to_contain_text("in 10 min")
        expect(page.locator("#summary")).to_contain_text("1 dead letters")
        page.locator("#queues a").click()
        expect(page.locator("table")).to_contain_text("400")
        shoot(page, "queue")
        page.get_by_role("button", name="Retry all").click()
        wait_until(lambda: not statuses)


def test_labels_and_iris_stay_text_and_every_page_fits_a_phone(page, demo):
    long = "http://example.org/'&amp;" + "x" * 200
    turtle = definition(f'rdfs:label "{HOSTILE}" ; rdfs:comment "</textarea>{HOSTILE}" ;').replace(
        "ex:Words", f"<{long}>"
    )
    demo.put("extensions/%3Cimg%20src=x%3E%22", turtle.encode()).expect(201)
    call("GET", f"{demo.rest}/'%3Cimg%3E")
    page.set_viewport_size({"width": 360, "height": 720})
    explain = f"/console/explain?path=/services/maps/svc:words&header=A:</textarea>{HOSTILE}"
    pages = ["/", "/console/edit/extensions/%3Cimg%20src=x%3E%22", explain, f"{demo.url}/discovery/maps"]
    for number, path in enumerate(pages):
        page.goto(path)
        assert "&lt;img src=x" in page.content() and page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        shoot(page, f"narrow-{number}")


def test_a_form_of_another_origin_changes_nothing(page, demo):
    page.goto("/")
    fields = '<input name="name" value="evil"><input name="text" value="<a:a> a <a:B> .">'
    form = f'<form method="post" action="{demo.admin}/console/edit">{fields}<button>Go</button></form>'
    with service(lambda _: (200, {"Content-Type": "text/html"}, form.encode())) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        with page.expect_response(f"{demo.admin}/console/edit") as answer:
            page.get_by_role("button").click()
    assert answer.value.status == 403
    demo.call("GET", "/registry/extensions/evil").expect(404)


def test_a_curator_sees_what_can_be_done_and_clicks_it(page, demo):
    page.goto(f"{demo.url}/discovery/maps/harbour/scan.png")
    shoot(page, "service-document", full_page=False)
    page.get_by_role("link", name="Thumbnail", exact=True).click()
    assert page.evaluate("document.contentType") == "image/png"
