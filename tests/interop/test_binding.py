"""Bindings follow what happens in Fedora, however long the cache would keep them."""

import time

import pytest
from harness import call, patch, running

DEFINITIONS = {
    "map": "ex:Map",
    "tiff": "[ owl:onProperty ebucore:hasMimeType ; owl:hasValue 'image/tiff' ]",
}
HAS_MEMBER = "[ owl:onProperty ex:member ; owl:minCardinality 1 ]"


def offer(gateway, name, bound):
    exposure = f"apix:exposesService <urn:test:{name}> ; apix:exposesServiceAt 'svc:{name}'"
    gateway.register(name, f"<> a apix:Extension ; apix:bindsTo {bound} ; {exposure} .")


@pytest.fixture(params=["through the gateway", "round the gateway"])
def gateway(request, fedora, tmp_path):
    """A write through it must show although entries last for long. One that goes round it must show by revalidation."""
    through = request.param == "through the gateway"
    with running(tmp_path, "serve", "--repository", fedora, cache_lifetime="600" if through else "0") as gateway:
        for name, bound in DEFINITIONS.items():
            offer(gateway, name, bound)
        gateway.for_writing = lambda uri: uri if through else uri.replace(gateway.rest, fedora)
        yield gateway


def bound(gateway, resource, **headers):
    """Asks twice, so that the second answer comes from the cache."""
    first, second = (sorted(gateway.discover(resource, **headers)) for _ in range(2))
    assert first == second
    return [service.removeprefix("urn:test:") for service in first]


def test_a_binary_replaced_by_one_of_another_type(gateway, home):
    for media_type, expected in [("image/tiff", ["tiff"]), ("image/png", []), ("image/tiff", ["tiff"])]:
        assert call("PUT", gateway.for_writing(f"{home}/scan"), b"same", Content_Type=media_type).status in (201, 204)
        assert bound(gateway, f"{home}/scan") == bound(gateway, f"{home}/scan/fcr:metadata") == expected


def test_an_edited_description(gateway, home):
    call("PUT", f"{home}/scan", b"bytes", Content_Type="image/png").expect(201)
    assert bound(gateway, f"{home}/scan") == []
    patch(gateway.for_writing(f"{home}/scan/fcr:metadata"), "INSERT DATA { <> a ex:Map }").expect(204)
    assert bound(gateway, f"{home}/scan") == ["map"]


@pytest.mark.parametrize(("ending", "expected"), [("PUT", ["map"]), ("DELETE", [])], ids=["commit", "rollback"])
def test_a_transaction(gateway, home, ending, expected):
    transaction = call("POST", gateway.for_writing(f"{gateway.rest}/fcr:tx")).expect(201).headers["Location"]
    patch(gateway.for_writing(home), "INSERT DATA { <> a ex:Map }", Atomic_ID=transaction).expect(204)
    assert bound(gateway, home, Atomic_ID=transaction.rsplit("/", 1)[1]) == ["map"]
    assert bound(gateway, home) == []
    call(ending, transaction).expect(204)
    assert bound(gateway, home) == expected
    call("GET", home.replace("/fcrepo/rest", "/discovery"), Atomic_ID=transaction).expect(409)


def test_a_memento_binds_as_its_resource_does_now(gateway, home):
    memento = call("POST", f"{home}/fcr:versions").expect(201).headers["Location"]
    assert bound(gateway, memento) == []
    time.sleep(1)  # Mementos are named by the second.
    patch(gateway.for_writing(home), "INSERT DATA { <> a ex:Map }").expect(204)
    assert bound(gateway, memento) == bound(gateway, f"{home}/fcr:versions") == ["map"]


def test_a_tombstone_and_what_comes_after_it(gateway, home):
    call("PUT", f"{home}/a").expect(201)
    call("PUT", f"{home}/a/b", turtle="<> a ex:Map .").expect(201)
    assert (bound(gateway, f"{home}/a"), bound(gateway, f"{home}/a/b")) == ([], ["map"])
    call("DELETE", gateway.for_writing(f"{home}/a")).expect(204)
    document = f"{home}/a/b".replace("/fcrepo/rest", "/discovery")
    call("GET", document).expect(410)
    call("DELETE", gateway.for_writing(f"{home}/a/fcr:tombstone")).expect(204)
    call("GET", document).expect(404)
    call("PUT", gateway.for_writing(f"{home}/a"), b"bytes", Content_Type="image/tiff").expect(201)
    assert bound(gateway, f"{home}/a") == ["tiff"]


def test_external_content_that_redirects(gateway, home, echo):
    assert call("GET", f"{home}/far".replace("/fcrepo/rest", "/discovery")).status == 404
    relation = "http://fedora.info/definitions/fcrepo#ExternalContent"
    for media_type, expected in [("image/tiff", ["tiff"]), ("image/png", [])]:
        link = f'<{echo}/scan>; rel="{relation}"; handling="redirect"; type="{media_type}"'
        assert call("PUT", gateway.for_writing(f"{home}/far"), Link=link).status in (201, 204)
        assert call("GET", f"{home}/far").expect(307).headers["Location"] == f"{echo}/scan"
        assert bound(gateway, f"{home}/far") == expected


def test_the_members_of_a_direct_container(gateway, home):
    offer(gateway, "members", HAS_MEMBER)
    book, pages = f"{home}/book", gateway.for_writing(f"{home}/pages")
    call("PUT", book).expect(201)
    membership = f"<> ldp:membershipResource <{gateway.for_writing(book)}> ; ldp:hasMemberRelation ex:member ."
    call("PUT", pages, turtle=membership, Link='<http://www.w3.org/ns/ldp#DirectContainer>; rel="type"').expect(201)
    # Several changes fall into one second, where Fedora's ETag cannot tell them apart.
    for page in range(4):
        assert bound(gateway, book) == []
        call("PUT", f"{pages}/{page}").expect(201)
        assert bound(gateway, book) == ["members"]
        call("DELETE", f"{pages}/{page}").expect(204)
