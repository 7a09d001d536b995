"""`seeds.py TARGET FOLDER` fills a target's corpus from the project's own tests, manual and definitions."""

import base64
import hashlib
import itertools
import json
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
CONTAINS = "http://www.w3.org/ns/ldp#contains"


def read(*patterns: str) -> list[str]:
    return [path.read_text() for pattern in patterns for path in sorted(PROJECT.glob(pattern))]


DOCUMENTS = read("registry-data/**/*.ttl", "ontologies/*.ttl", "fixtures/containers.*")
TEXTS = DOCUMENTS + read("README.md", "docs/*.md", "src/**/*.rs", "tests/integration/**/*.rs", "tests/interop/*.py")
QUOTINGS = [r'"""(.*?)"""', r'r#"(.*?)"#', r"```\w+\n(.*?)```", r'"([^"\n]*)"', r"'([^'\n]*)'", r"`([^`\n]*)`"]
QUOTED = sorted({quoted for text in TEXTS for quoting in QUOTINGS for quoted in re.findall(quoting, text, re.DOTALL)})


def quoted(pattern: str) -> list[str]:
    return [text for text in QUOTED if re.search(pattern, text)]


def paths() -> Iterator[str]:
    for path in quoted(r"^/\S*$"):
        yield from [path, f"/fcrepo/rest{path}\nslug", f"/services{path}/svc:a{path}"]


def link() -> Iterator[str]:
    yield from quoted(r"<.*rel ?=")


def patterns() -> Iterator[str]:
    for pattern in quoted(r"^/\S*(\*|/:)\S*$"):
        yield pattern + "\n" + re.sub(r"(\*|(?<=[/=]):)\w*", "a", pattern)
    for pattern in quoted(r"(?i)^\W*x-[\w-]+: .*$"):
        yield from [f"{pattern}\n{pattern}", re.sub("[A-Za-z]", "1", f"{pattern}\n{pattern}")]


def templates() -> Iterator[str]:
    yield from map(textwrap.dedent, quoted("x-request-handler"))
    for text in quoted(r"^.{0,100}\{[{+/].{0,100}$"):
        request = {"uri": f"/{text}" if "{/" in text else "/", "body": text}
        yield json.dumps({"x-request-handler": [{"a": {"request": request}}]})


def hooks() -> Iterator[str]:
    for text in TEXTS:
        for start in re.finditer(r'\{\s*"', text):
            try:
                fields, _ = json.JSONDecoder().raw_decode(text, start.start())
            except ValueError:
                continue
            yield json.dumps({"destination": "/a"} | fields)
    for name, value in re.findall(r'"(\w+)": ?(\[.*\]|\{.*\}|"[^"]*"|[-\w]+)', "".join(quoted('"') + TEXTS)):
        yield f'{{"destination": "http://a/b", "{name}": {value}}}'


def events() -> Iterator[str]:
    yield "CONNECTED\nversion:1.2\nheart-beat:5000,5000\n\n\0\nERROR\nmessage:a\\cb\ncontent-length:1\n\n\0\0"
    for path, kind in zip(quoted(r"^/\S*$"), itertools.cycle(["Create", "Delete", "Purge", "Follow"])):
        headers = {"identifier": path, "eventType": f"as#{kind}", "userAgent": "apix-passes/2"}
        lines = "".join(f"org.fcrepo.jms.{name}:{value}\n" for name, value in headers.items())
        yield from [path, f"MESSAGE\nack:1\ntimestamp:1\n{lines}\n{{}}\0\n"]


def definitions() -> Iterator[str]:
    yield from DOCUMENTS
    prefixes = dict(re.findall(r"@prefix (\w+): +(<.*?>)", "".join(DOCUMENTS)))
    for text in quoted(r"\b(apix|ax|owl|svc):\w+ "):
        used = "".join(f"@prefix {name}: {iri} .\n" for name, iri in prefixes.items() if f"{name}:" in text)
        interceptor = "<> a apix:Extension ; apix:bindsTo <c> ; apix:consumesService <s> ;"
        yield used + text
        yield f"@prefix apix: {prefixes['apix']} .\n{used}{interceptor} {text} ."


def rdf() -> Iterator[str]:
    yield from read("fixtures/containers.*")
    prefixes = "@prefix : <urn:x:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .\n"
    yield prefixes + """<> a :C ; :p 1, 2.5, true, "a\\r"@en-GB, '''b\n'''^^xsd:date, ( <#h> [ :q _:b ] ) . # ["""
    yield from quoted(r'"@(context|id|graph)"|^<[^ ]*> <')
    root = "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:x='urn:x:' xmlns='urn:y:'>"
    properties = [
        *["<x:p xml:lang='en'>&lt;a&#10;</x:p>", "<p rdf:resource='#h'/>", "<p rdf:datatype='urn:d'>1</p>"],
        *["<p rdf:parseType='Resource'><q>a</q></p>", "<p rdf:parseType='Literal'><b c='d'>e</b></p>"],
        *["<p><C rdf:nodeID='b' x:q='a'/></p><!-- c -->", "<rdf:li><![CDATA[a]]></rdf:li>", "<p>&e;</p>"],
    ]
    dtd = """<!DOCTYPE rdf:RDF [<!ENTITY % p "<!ENTITY e 'a'>"> %p; <!ATTLIST p xml:lang CDATA "de">]>"""
    for prolog, content in itertools.product(["<?xml version='1.0'?>", dtd], properties):
        yield f"{prolog}{root}<rdf:Description rdf:about=''>{content}</rdf:Description></rdf:RDF>"
    yield from quoted(r"<!DOCTYPE|<!ENTITY|<rdf:RDF")


def sparql() -> Iterator[str]:
    for text in quoted(r"(?s)\b(ASK|SELECT|CONSTRUCT|INSERT|DELETE)\b.*\{"):
        yield re.sub(r"(?<![<\w/])[a-z]+:(?=\w)", "x:", text.replace("{{", "{").replace("}}", "}"))
    for delete, insert in itertools.product(["<> <urn:p> ?o", "<> <urn:p> 'a'", "?s ?p 'b'@en"], ["?o", "1", "[]"]):
        yield f"DELETE {{ {delete} }} INSERT {{ <#h> <urn:q> {insert} }} WHERE {{ {delete} }}"
        yield f"INSERT DATA {{ <> <urn:r> {insert} }} ; DELETE WHERE {{ {delete} }}"


def shapes() -> Iterator[str]:
    data = ':n a :C ; :p 1, "a"@en, "2020-01-01"^^xsd:date, :n, [ :q 2.5e0 ] ; :q "ab", 1 . :C rdfs:subClassOf :D .'
    for text in quoted(r"\bsh:\w+ "):
        yield re.sub(r"\b(ex|dcterms):", ":", re.sub(r"@prefix.*|<> a apix:.*", "", text)) + data
        yield f":S sh:targetClass :C ; {text} . {data}"
    constraints = [
        *["class :D", "datatype xsd:integer", "nodeKind sh:IRI", "maxCount 1", "minInclusive 2", "maxLength 1"],
        *[r"pattern '^[a-z-[b]]\\i.$' ; sh:flags 'ix'", "languageIn ( 'de' )", "uniqueLang true", "lessThan :q"],
        *["equals :q", "in ( 1 :n )", "hasValue 2", "node :S", "not :S", "xone ( :S [ sh:class :C ] )"],
        *["closed true", "qualifiedValueShape :S ; sh:qualifiedMinCount 2 ; sh:qualifiedValueShapesDisjoint true"],
    ]
    paths = [":p", "( :p :q )", "[ sh:zeroOrMorePath [ sh:alternativePath ( :p [ sh:inversePath :q ] ) ] ]"]
    for constraint, path in itertools.product(constraints, paths):
        yield f":S sh:targetSubjectsOf :p ; sh:property [ sh:path {path} ; sh:{constraint} ] . {data}"


def views() -> Iterator[str]:
    for text in quoted(r"\{\{ .* \}\}|\{%"):
        yield from [text, f"<a b='c'>{text}</a>", f"[{text}]"]
    yield "<?xml version='1.0'?><!-- a --><x:a xmlns:x='urn:x' b='&#10;'><?p q?><![CDATA[c]]>&amp;<d/></x:a>"


def headers() -> Iterator[str]:
    samples = {
        "forwarded": ['for="[::1]:80";host=a.b;proto=https, for=10.0.0.1'],
        "x-forwarded-for": ["10.0.0.1\nx-forwarded-host: [::1]\nx-forwarded-port: 8\nx-forwarded-proto: https"],
        "prefer": quoted(r"^return=|^(include|omit)="),
        "range": [*quoted(r"^bytes="), 'bytes=1-\nif-range: "a"'],
        "if-match": ['"a b", W/"b"', "*\nif-none-match: *", "*\nif-modified-since: Sun, 06 Nov 1994 08:49:37 GMT"],
        "content-type": quoted(r"^(text|application|image)/.{1,60}$"),
        "content-disposition": quoted(r"^(attachment|inline);"),
        "link": quoted(r"<.*rel ?="),
        "digest": ["md5=" + hashlib.md5(b"0123456789").hexdigest()],
        "accept": ["text/*;q=0.5, application/ld+json;profile=a\naccept-language: de-CH, en;q=0.8"],
        "traceparent": quoted(r"^00-\w{32}-"),
        "cache-control": ['public, s-maxage=1, private="a, b"'],
    }
    return (f"{name}: {value}" for name, values in samples.items() for value in values)


def tokens() -> Iterator[str | bytes]:
    def encoded(part: bytes) -> str:
        return base64.urlsafe_b64encode(part).decode().rstrip("=")

    claims = {"exp": 2000, "nbf": 1, "aud": ["a"], "sub": "a b", "r": {"s": ["c,d", " no-separator"]}}
    parts = [json.dumps(part).encode() for part in [{"alg": "HS256", "kid": "k"}, claims]]
    yield b"\n".join(parts)
    yield ".".join(map(encoded, [*parts, bytes(32)]))

    modulus, point = b"\xff" * 256, bytes(range(32))
    rsa = {"kty": "RSA", "n": encoded(modulus), "e": "AQAB", "use": "sig", "alg": "RS256"}
    yield json.dumps({"keys": [rsa, {"kty": "OKP", "crv": "Ed25519", "x": encoded(point)}]})
    yield json.dumps({"kty": "EC", "crv": "P-256", "x": encoded(point), "y": encoded(point), "key_ops": ["verify"]})
    for der in [
        bytes.fromhex("302a300506032b6570032100") + point,
        bytes.fromhex("3059301306072a8648ce3d020106082a8648ce3d03010703420004") + point * 2,
        bytes.fromhex("30820122300d06092a864886f70d01010105000382010f003082010a0282010100") + modulus + b"\2\3\1\0\1",
    ]:
        yield der
        yield f"-----BEGIN PUBLIC KEY-----\n{base64.encodebytes(der).decode()}-----END PUBLIC KEY-----"


def values() -> Iterator[str]:
    settings = re.findall(r"^\| `([a-z-]+)` \| `?(.*?)`? ?\|", read("docs/settings.md")[0], re.MULTILINE)
    settings += re.findall(r'^([a-z-]+) = "(.*)"$', "".join(TEXTS), re.MULTILINE)
    settings += [("token-issuer", "[{ issuer = 'http://a', discovery = true, audience = ['b'] }]")]
    children = ["http://h/rest/a/b", "http://h/rest/a/c%20d;e/", "http://h/rest/A/f"]
    samples = {
        "argument": ["{a}{b}-{{a}}{input}\na=1&b=-2\n.*", "--x={a}\na=%2D\n(?s)[^b]{0,9}"],
        "broker": quoted(r"^stomp\S*://"),
        "children": ["".join(f"<http://h/rest/a> <{CONTAINS}> <{iri}> .\n" for iri in children)],
        "history": ["file:a", "fedora:extensions/a", "services/a", "/a/_hooks/listeners/http/b"],
        "listed": ["/a%20b/%C3%A9", "/a%20%20%20%20/b%22%22%22"],
        "manifest": read("fixtures/**/manifest.json"),
        "rate": quoted(r"^\d+ ?/ ?[a-z]+$"),
        "result": ["a", "a body"],
        "schedule": [*quoted(r"^([-\w*/,]+ ){2}\* \S+ \S+$"), "@daily", "*/15 1-5/2 29 feb sun,7"],
        "search": [json.dumps({"pagination": {"maxResults": 2}, "items": [{"fedora_id": iri} for iri in children]})],
        "setting": [f"{name}\n{value}" for name, value in settings],
        "store": ["a\nb", "\n@h/d?sslmode=require&connect_timeout=1&options="],
        "storeAt": [f"{template}\n/a/b" for template in quoted(r"^\S*\{path\}\S*$")],
    }
    return (f"{kind}\n{value}" for kind, values in samples.items() for value in values)


if __name__ == "__main__":
    target, folder = sys.argv[1:]
    for seed in globals()[target]():
        content = seed if isinstance(seed, bytes) else seed.encode()
        Path(folder, hashlib.sha1(content).hexdigest()).write_bytes(content)
