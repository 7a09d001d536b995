"""Fedora's authentication and WebAC, which the sandbox does not have."""

import pytest
from harness import basic, call, grant, running

pytestmark = pytest.mark.parametrize("gateway", ["client's credentials", "gateway's credentials"], indirect=True)


@pytest.fixture
def gateway(request, fedora, tmp_path):
    settings = {"repository_auth": basic("fedoraAdmin")} if request.param == "gateway's credentials" else {}
    with running(tmp_path, "demo", "--repository", fedora, **settings) as gateway:
        yield gateway


def test_a_service_and_its_document_are_for_those_who_may_read(gateway, home):
    call("PUT", f"{home}/file", b"secret", Content_Type="text/plain").expect(201)
    (service,) = gateway.discover(f"{home}/file").values()
    doors = [f"{home}/file", service, f"{home}/file".replace("/fcrepo/rest", "/discovery")]
    for door in doors:
        assert "fcrepo" in call("GET", door, user=None).expect(401).headers["WWW-Authenticate"]
        call("GET", door, user="reader").expect(200)

    grant(home, "somebody-else", "Read")
    for door in doors:
        call("GET", door, user="reader").expect(403)
        call("GET", door, On_Behalf_Of="reader").expect(403)
        call("GET", door).expect(200)


def test_passing_the_validator_grants_no_right_to_write(home):
    call("PUT", f"{home}/maps", turtle="<> dcterms:title 'Maps' ; ex:curatedBy ex:us .").expect(201)
    call("POST", f"{home}/maps", turtle="<> dcterms:title 'Mine' .", user="reader").expect(403)
    call("POST", f"{home}/maps", turtle="<> dcterms:title 'Mine' .", user=None).expect(401)


def test_a_depositor_who_cannot_read_does_not_skip_the_validator(request, home):
    call("PUT", f"{home}/box", turtle="<> dcterms:title 'Box' ; ex:curatedBy ex:us .").expect(201)
    grant(f"{home}/box", "reader", "Append")
    can_look = request.node.callspec.params["gateway"] == "gateway's credentials"
    call("POST", f"{home}/box", turtle="", user="reader").expect(422 if can_look else 403)
    call("POST", f"{home}/box", turtle="<> dcterms:title 'Gift' .", user="reader").expect(201 if can_look else 403)
