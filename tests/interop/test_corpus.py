"""Extension definitions that other people wrote, unchanged."""

import shutil
import subprocess

import pytest
from harness import BINARY, CORPUS, PREFIXES, call

pytestmark = pytest.mark.corpus

# Every other file must load.
FAULTS = {
    "DataConservancy-dcs-package-ingest/2017-02-options-literal-service.ttl": "apix:exposesService needs an IRI",
    "fcrepo4-labs-fcrepo-api-x/integration/service-instance-registry.ttl": "SERVICE_INSTANCE_ENDPOINT",
}
CRAYFISH = {
    "houdini-convert": "http://islandora.ca/CLAW#ConvertService",
    "homarus-convert": "http://islandora.ca/islandora8#ConvertService",
    "hypercube-ocr": "http://islandora.ca/islandora8#OcrService",
}


def test_every_file_loads_or_has_its_fault_named(gateway):
    names = [line.split("\t")[0] for line in (CORPUS / "SOURCES.tsv").read_text().splitlines()[1:]]
    assert sorted(names) == sorted(str(file.relative_to(CORPUS)) for file in CORPUS.rglob("*.ttl"))
    assert set(FAULTS) < set(names)
    for name in names:
        checked = subprocess.run([BINARY, "check", CORPUS / name], capture_output=True, text=True)
        registered = gateway.put("extensions/guest", (CORPUS / name).read_bytes())
        if name in FAULTS:
            assert checked.returncode == 1 and FAULTS[name] in checked.stderr, name
            assert FAULTS[name] in registered.expect(422).json()["detail"] and registered.json()["line"] > 1
        else:
            assert (checked.returncode, registered.status) == (0, 201), (name, checked.stderr)
            gateway.remove("extensions/guest").expect(204)


@pytest.mark.parametrize(
    ("media_type", "expected"),
    [
        ("image/tiff", ["houdini-convert", "hypercube-ocr"]),
        ("image/jp2", ["houdini-convert"]),
        ("video/mp4", ["homarus-convert"]),
        ("video/ogg; codecs=theora", ["homarus-convert"]),
        ("application/pdf", []),
    ],
)
def test_crayfish_binds_to_the_right_binaries(gateway, home, echo, media_type, expected):
    for name, service in CRAYFISH.items():
        gateway.put(f"extensions/{name}", (CORPUS / f"Islandora-Crayfish/{name}.ttl").read_bytes()).expect(201)
        instance = f"{PREFIXES} [] svc:isServiceInstanceOf <{service}> ; svc:hasEndpoint <{echo}/{name}> ."
        gateway.put(f"services/{name}", instance.encode()).expect(201)
    binary = call("POST", home, b"bytes", Content_Type=media_type).expect(201).headers["Location"]
    impostor = call("POST", home, turtle=f"<> ebucore:hasMimeType '{media_type}' .").expect(201).headers["Location"]

    services = gateway.discover(binary)
    assert [name for name, service in CRAYFISH.items() if service in services] == expected
    for name in expected:
        seen = call("GET", services[CRAYFISH[name]]).expect(200).json()
        assert (seen["path"], seen["apix-ldp-resource"]) == (
            f"/{name}",
            binary.replace(gateway.rest, gateway.repository),
        )
        assert call("GET", seen["apix-ldp-resource"], Authorization=seen["authorization"]).body == b"bytes"
    assert gateway.discover(impostor) == {}


def test_the_ordered_collection_binds_with_its_imports_and_not_without(gateway, home, tmp_path):
    folder = CORPUS / "fcrepo4-labs-fcrepo-api-x/integration"
    extensions = ["extension_rem_ordered_collection", "extension_rem_ordered_collection_noimport"]
    registry = tmp_path / "registry"
    registry.mkdir()

    def bind(resource):
        command = [BINARY, "bind", "--registry", registry, "--resource", "http://example.org/r", folder / resource]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).split()

    def add(*names):
        for name in names:
            shutil.copy(folder / f"{name}.ttl", registry)
            gateway.put(f"ontologies/{name}", (folder / f"{name}.ttl").read_bytes()).expect(201)

    # The example offers no service, so one that binds to its class shows the result in the gateway.
    gateway.register(
        "viewer",
        """<> a apix:Extension ; apix:exposesService ex:Viewer ; apix:exposesServiceAt 'svc:view' ;
        owl:imports <http://example.org/test#Ontology> ;
        apix:bindsTo <http://example.org/test#RemWithOrderedAggregation> .""",
    )
    ordered = (folder / "object_with_ordered_collection.ttl").read_bytes()
    resource = call("POST", home, ordered, Content_Type="text/turtle").expect(201).headers["Location"]

    add(*extensions, "ReMWithOrderedAggregation", "ReMWithOrderedAggregation_noImport")
    assert (bind("object_with_ordered_collection.ttl"), gateway.discover(resource)) == ([], {})
    add("pcdm", "ore")
    assert bind("object_with_ordered_collection.ttl") == extensions[:1]
    assert bind("object_without_ordered_collection2.ttl") == []
    assert list(gateway.discover(resource)) == ["http://example.org/archive#Viewer"]
