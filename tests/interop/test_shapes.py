"""Shapes in front of the real Fedora: the PCDM recipe, its ACLs and transactions, and a job that audits."""

import json
import uuid
from urllib.parse import urlsplit

from harness import call, grant, patch, wait_until
from rdflib import DCTERMS, RDF, SH, Graph
from test_recipes import cooking, new

OBJECT = "<> a pcdm:Object ; dcterms:title 'An object'"
# Fedora is left to say what this stores, so the write goes through a transaction.
ODD = "<urn:other> a ex:Thing ."
OWN_TRIPLES = 'return=representation; omit="http://www.w3.org/ns/ldp#PreferContainment"'


def values(refusal):
    return [violation["value"] for violation in refusal.expect(422).json()["violations"]]


def test_pcdm_links_must_lead_to_the_right_kind(fedora, tmp_path):
    with cooking("pcdm", fedora, tmp_path) as gateway:
        collection, thing = new(gateway, "<> a pcdm:Collection ; dcterms:title 'Maps' ."), new(gateway, f"{OBJECT} .")
        call("PUT", file := f"{thing}/scan", b"bytes", Content_Type="image/tiff").expect(201)
        assert values(patch(thing, f"INSERT DATA {{ <> pcdm:hasFile <{file}> }}")) == [file]
        patch(f"{file}/fcr:metadata", f"INSERT DATA {{ <{file}> a pcdm:File ; pcdm:fileOf <{thing}> }}").expect(204)
        patch(thing, f"INSERT DATA {{ <> pcdm:hasFile <{file}> ; pcdm:memberOf <{collection}> }}").expect(204)
        call("PUT", file, b"other bytes", Content_Type="image/tiff").expect(204)

        for more in "", ODD:
            assert values(call("POST", thing, turtle=f"{OBJECT} ; pcdm:hasMember <{file}> . {more}")) == [file]
            call("POST", thing, turtle=f"{OBJECT} ; pcdm:hasMember <{thing}> . {more}").expect(201)
        lent = f"{OBJECT} ; pcdm:hasMember <{collection}> . <{collection}> a pcdm:Object ; dcterms:title 'Lent' ."
        assert values(call("POST", thing, turtle=lent)) == [collection]
        axiom = "pcdm:Collection <http://www.w3.org/2000/01/rdf-schema#subClassOf> pcdm:Object ."
        assert values(call("POST", thing, turtle=f"{OBJECT} ; pcdm:hasMember <{collection}> . {axiom}")) == [collection]
        made_up = f"{OBJECT} ; pcdm:hasMember <urn:x> . <urn:x> a pcdm:Object ; dcterms:title 'Made up' ."
        assert values(call("POST", thing, turtle=made_up)) == ["urn:x"]
        assert values(call("POST", thing, turtle="<> a pcdm:Collection ; dcterms:title ' ' .")) == [" "]
        call("POST", thing, turtle="<> a pcdm:File .").expect(422)

        report = call("GET", f"{thing.replace('/fcrepo/rest', '/services')}/svc:pcdm-report").expect(200).graph()
        assert list(report.objects(None, SH.resultSeverity)) == [SH.Warning]


def test_an_old_fault_is_allowed_and_is_quoted_only_to_a_reader(fedora, tmp_path):
    with cooking("pcdm", fedora, tmp_path) as gateway:
        name = uuid.uuid4()
        call("PUT", f"{fedora}/{name}", turtle="<> a ex:Draft ; pcdm:hasFile 'Secret' .").expect(201)
        grant(old := f"{gateway.rest}/{name}", "reader", "Write")
        for more in "", ODD:
            update = f"INSERT DATA {{ <> a pcdm:Object ; dcterms:title 1 . {more} }}"
            assert values(patch(old, update)) == ["1", "Secret"]
            assert values(patch(old, update, user="reader")) == ["1", None]
            patch(old, update, user="curator").expect(403)

        patch(f"{fedora}/{name}", "INSERT DATA { <> a pcdm:Object }").expect(204)
        for number, more in enumerate(["", ODD]):
            patch(old, f"INSERT DATA {{ <> ex:embargoUntil '299{number}-01-01' . {more} }}").expect(204)
        call("PUT", old, turtle="<> a pcdm:Object ; pcdm:hasFile 'A guess' .", user="curator").expect(403)

        transaction = call("POST", f"{gateway.rest}/fcr:tx").headers["Location"]
        patch(old, f"INSERT DATA {{ <> pcdm:hasFile 'New' . {ODD} }}", Atomic_ID=transaction).expect(204)
        refusal = call("PUT", transaction, Accept="text/turtle").expect(422)
        assert [violation["value"] for violation in refusal.json()["resources"][0]["violations"]] == ["New"]
        (shapes,) = refusal.links("http://www.w3.org/ns/ldp#constrainedBy")
        assert (None, SH.targetClass, None) in call("GET", shapes, user=None).expect(200).graph()
        patch(old, f"DELETE DATA {{ <> pcdm:hasFile 'New' }} ; INSERT DATA {{ {ODD} }}", Atomic_ID=transaction).expect(
            204
        )
        call("PUT", transaction).expect(204)


def test_a_shape_sees_what_only_fedora_sets_if_it_mentions_that(fedora, tmp_path):
    prefixes = "@prefix sh: <http://www.w3.org/ns/shacl#> . @prefix premis: <http://www.loc.gov/premis/rdf/v1#> ."
    check = "<> a apix:Extension ; apix:bindsTo owl:Thing ; ax:shapes <> ."
    small = "[] sh:targetClass ldp:NonRDFSource ; sh:path premis:hasSize ; sh:maxInclusive 5 ."
    closed = """[] sh:targetClass ex:Closed ; sh:closed true ; sh:ignoredProperties ( ex:a
        <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ) ."""
    with cooking("titles", fedora, tmp_path) as gateway:
        gateway.register("sizes", f"{prefixes} {check} {small} {closed}")
        home = new(gateway, "<> a ex:Closed .")
        call("POST", home, b"short", Content_Type="text/plain").expect(201)
        call("POST", home, b"too long", Content_Type="text/plain").expect(422)
        patch(home, "INSERT DATA { <> ex:a 'a' }").expect(204)
        assert values(patch(home, "INSERT DATA { <> ex:b 'b' }")) == ["b"]
        # Fedora uses these of files, but lets a writer state them too.
        gateway.remove("extensions/sizes").expect(204)
        gateway.register("closed", f"{prefixes} {check} {closed}")
        for name in "hasSize", "hasEventOutcome":
            stating = f"<> a ex:Closed ; <http://www.loc.gov/premis/rdf/v1#{name}> 'b' ."
            assert values(call("POST", home, turtle=stating)) == ["b"]


def test_a_job_gives_a_finding_for_each_stored_violation(fedora, tmp_path):
    home = f"/{uuid.uuid4()}"
    call("PUT", f"{fedora}{home}").expect(201)
    call("PUT", f"{fedora}{home}/good", turtle=f"{OBJECT} .").expect(201)
    # Only the gateway's account may read what the links lead to.
    grant(f"{fedora}{home}", "nobody", "Read")
    links = f"pcdm:hasMember <{fedora}{home}/good>, <{fedora}{home}/missing>"
    call("PUT", f"{fedora}{home}/bad", turtle=f"<> a pcdm:Object ; {links} .").expect(201)
    with cooking("pcdm", fedora, tmp_path) as gateway:
        asked = json.dumps({"extension": "pcdm#check", "under": home})
        job = urlsplit(gateway.call("POST", "/jobs", asked).expect(201).headers["Location"]).path
        wait_until(lambda: gateway.call("GET", job).json()["state"] == "done")
        findings = gateway.call("GET", f"{job}/report", Accept="application/json").expect(200).json()
        assert [(row["focus"], row["path"], row["value"], row["message"]) for row in findings] == [
            (bad := f"{gateway.rest}{home}/bad", str(DCTERMS.title), None, "Give it a title (dcterms:title)."),
            (
                bad,
                "http://pcdm.org/models#hasMember",
                f"{gateway.rest}{home}/missing",
                "An object's member must be a pcdm:Object in this repository.",
            ),
        ]


def test_a_head_names_every_class_that_fedora_manages(fedora):
    """A `PUT` under shapes is checked on these, with no `GET` of what it replaces."""
    ldp, repository = "http://www.w3.org/ns/ldp#", "http://fedora.info/definitions/v4/repository#"
    models = [f"{ldp}{kind}Container" for kind in ["Basic", "Direct", "Indirect"]] + [f"{repository}ArchivalGroup"]
    made = [call("POST", fedora, turtle="<> a ex:Map .", Link=f'<{model}>; rel="type"') for model in models]
    for uri in [f"{fedora}/", *(answer.expect(201).headers["Location"] for answer in made)]:
        whole, head = call("GET", uri, Accept="text/turtle", Prefer=OWN_TRIPLES).expect(200), call("HEAD", uri)
        stated = Graph().parse(whole.body, format="turtle").objects(None, RDF.type)
        managed = {str(name) for name in stated if not name.endswith("Map")} | {f"{repository}Resource"}
        links = head.headers.get_all("Link")
        assert {f'<{name}>; rel="type"' for name in managed} <= set(links)
        assert f'<{uri}>; rel="original"' in links
        assert head.headers["X-State-Token"] == whole.headers["X-State-Token"]
