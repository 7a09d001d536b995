//! How many requests a checked write costs Fedora, and which of them go side by side.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::transactions::{State, checked, client, judge, put, repository};
use crate::support::*;

const MAP: &str = "<> a <http://example.org/Map> .";
const INSERT: &str = "INSERT { <> <urn:p> 'new' } WHERE { }";
const REPLACE: &str = "DELETE WHERE { <> <urn:p> ?old } ; INSERT DATA { <> <urn:p> 'new' }";

fn patch(update: &str) -> Message {
    client("PATCH /a")
        .with("Content-Type", "application/sparql-update")
        .with_body(update)
}

fn is_empty_patch(request: &Message) -> bool {
    request.method() == "PATCH" && request.body.is_empty()
}

/// Returns what Fedora was asked since the last call. It is sorted, since some requests overlap.
fn trips(fedora: &Server) -> Vec<&'static str> {
    let purpose = |request: &Message| match request.method() {
        // A slow test may see a transaction refreshed.
        "POST" if request.target().contains("/fcr:tx/") => None,
        "POST" if request.target().ends_with("/fcr:tx") => Some("begin"),
        "PUT" if request.target().contains("/fcr:tx/") => Some("commit"),
        "PATCH" if is_empty_patch(request) => Some("may write"),
        "HEAD" if request.header("authorization") == Some("client") => Some("may read"),
        "HEAD" => Some("kind"),
        "GET" if request.header("authorization") == Some("client") => Some("client's triples"),
        "GET" => Some("triples"),
        _ => Some("write"),
    };
    let mut trips: Vec<_> = fedora.take().iter().filter_map(purpose).collect();
    trips.sort_unstable();
    trips
}

#[test]
fn a_plain_write_of_rdf_needs_at_most_one_lookup() {
    let ((fedora, _), service) = (repository(), judge());
    let site = checked(&fedora, &service).start();
    let post = client("POST /")
        .with("Content-Type", "text/turtle")
        .with_body(MAP);
    for (write, expected) in [
        (post, &["write"][..]),
        (put("/a", MAP), &["triples", "write"]),
        (put("/a", MAP), &["triples", "write"]),
        (patch(INSERT), &["client's triples", "write"]),
        (patch(REPLACE), &["client's triples", "write"]),
    ] {
        assert!(site.send(write).status() < 300);
        assert_eq!(trips(&fedora), expected);
        service.take_one();
    }
}

#[test]
fn a_write_in_a_transaction_needs_one_lookup_before_and_one_after() {
    let ((fedora, _), service) = (repository(), judge());
    let site = checked(&fedora, &service)
        .set("write-check", "transaction")
        .start();
    for write in [put("/a", MAP), put("/a", MAP), patch(INSERT)] {
        assert!(site.send(write).status() < 300);
        let expected = [
            "begin",
            "commit",
            "may write",
            "triples",
            "triples",
            "write",
        ];
        assert_eq!(trips(&fedora), expected);
        service.take_one();
    }
}

#[test]
fn a_binary_is_not_asked_for_its_bytes_unless_the_write_looks_like_rdf() {
    let (fedora, service) = (Fedora::new(), judge());
    fedora.binary("/a", "image/png", "bytes");
    let site = checked(&fedora, &service).start();
    let upload = client("PUT /a")
        .with("Content-Type", "image/png")
        .with_body("new");
    for (write, expected) in [
        (upload, &["kind", "triples", "write"][..]),
        (put("/a", MAP), &["kind", "triples", "triples", "write"]),
    ] {
        site.send(write).expect(201);
        assert_eq!(trips(&fedora), expected);
        assert_contains(&service.take_one().text(), "hasMimeType");
    }
}

#[test]
fn checks_with_the_same_exemption_share_one_question() {
    let ((fedora, _), service) = (repository(), judge());
    let terms = "ax:bindsOn ax:Result ; ax:unlessCanRead '/staff' ;";
    let check = interceptor("owl:Thing", &service.url("/"), terms);
    let site = checked(&fedora, &service)
        .file("b.ttl", &check)
        .file("c.ttl", &check)
        .start();
    for (path, calls) in [("/staff", 3), ("/a", 1)] {
        site.send(put(path, MAP)).expect(201);
        assert_eq!(trips(&fedora), ["may read", "triples", "write"]);
        assert_eq!(service.take().len(), calls);
    }
}

/// Fedora answers the empty `PATCH` only once both reads have arrived.
#[test]
fn a_patch_from_a_client_who_may_not_read_is_checked_only_for_a_writer() {
    for (status, is_writer) in [(400, true), (403, false)] {
        let (state, reads) = (Mutex::<State>::default(), Arc::new(AtomicUsize::new(0)));
        let counted = reads.clone();
        let fedora = Server::new(move |request| {
            if is_empty_patch(request) {
                wait_until(|| counted.load(SeqCst) == 2);
                return reply(status);
            }
            counted.fetch_add(1, SeqCst);
            if request.method() == "GET" && request.header("authorization") == Some("client") {
                return reply(403);
            }
            state.lock().unwrap().response(request)
        });
        let service = judge();
        let site = checked(&fedora, &service).start();
        site.send(put("/a", MAP)).expect(201);
        service.take_one();
        reads.store(0, SeqCst);
        site.send(patch(INSERT))
            .expect(if is_writer { 204 } else { 403 });
        assert_eq!(service.take().len(), usize::from(is_writer));
    }
}

#[test]
fn a_reader_who_may_not_write_gets_fedoras_refusal_whatever_the_check_says() {
    let state = Mutex::<State>::default();
    let fedora = Server::new(move |request| match request.method() {
        "PATCH" => reply(403),
        _ => state.lock().unwrap().response(request),
    });
    let service = judge();
    let site = checked(&fedora, &service).start();
    site.send(put("/a", MAP)).expect(201);
    fedora.take();
    for (update, last) in [
        (INSERT, "write"),
        ("INSERT DATA { <> a <http://example.org/Bad> }", "may write"),
        ("nonsense", "may write"),
    ] {
        site.send(patch(update)).expect(403);
        assert_eq!(trips(&fedora), ["client's triples", last], "{update}");
    }
}

#[test]
fn a_patch_is_not_looked_up_as_its_client_where_a_guard_may_hide_the_resource() {
    let ((fedora, _), service) = (repository(), judge());
    let guard = interceptor("<urn:Closed>", &service.url("/"), "a ax:Guard ;");
    let site = checked(&fedora, &service).file("guard.ttl", &guard).start();
    site.send(put("/a", MAP)).expect(201);
    fedora.take();
    site.send(patch(INSERT)).expect(204);
    let trips = trips(&fedora);
    assert!(trips.contains(&"may write") && !trips.contains(&"client's triples"));
}

#[test]
fn a_patch_that_shapes_refuse_asks_once_whether_its_client_may_write() {
    let (fedora, _) = repository();
    let check = "@prefix sh: <http://www.w3.org/ns/shacl#> .
        <> a apix:Extension ; apix:bindsTo <urn:Stored> ; ax:shapes <> .
        <#S> sh:targetClass <urn:Stored> ; sh:property [ sh:path <urn:p> ; sh:maxCount 0 ] .";
    let site = TestGateway::before(&fedora).set("repository-auth", "Basic-gateway");
    let site = site.file("check.ttl", check).start();
    site.send(put("/a", MAP)).expect(201);
    fedora.take();
    site.send(patch(INSERT)).expect(422);
    let requests = fedora.take();
    assert_eq!(requests.iter().filter(|it| is_empty_patch(it)).count(), 1);
}

#[test]
fn a_patch_shares_the_lookup_of_an_interceptor() {
    let ((fedora, _), service) = (repository(), judge());
    let other = interceptor("<urn:Other>", &service.url("/"), "");
    let site = checked(&fedora, &service).file("other.ttl", &other).start();
    site.send(put("/a", MAP)).expect(201);
    fedora.take();
    site.send(patch(INSERT)).expect(204);
    // In a cluster no check may rely on a lookup from before it had the lock.
    let expected: &[_] = if postgres::is_cluster() {
        &["client's triples", "kind", "triples", "write"]
    } else {
        &["may write", "triples", "write"]
    };
    assert_eq!(trips(&fedora), expected);
}

/// The shapes refuse a container with no title, and only Fedora says that it is one.
#[test]
fn a_put_under_shapes_needs_only_the_head_if_that_names_fedoras_classes() {
    const LDP: &str = "http://www.w3.org/ns/ldp#";
    const FEDORA: &str = "http://fedora.info/definitions/v4/repository#";
    let creator = format!("<{FEDORA}createdBy>");
    let any_property = "apix:isFilteredBy [ apix:sparqlQuery 'ASK { ?this ?any \"ann\" }' ] ;";
    for (named_class, terms, path, expected) in [
        ("Resource", "", "<urn:title>", &["kind"][..]),
        ("Other", "", "<urn:title>", &["kind", "triples"]),
        (
            "Resource",
            &format!("ax:inherit <{FEDORA}hasParent> ;"),
            "<urn:title>",
            &["triples"],
        ),
        (
            "Resource",
            &format!("ax:follow <{FEDORA}hasParent> ;"),
            "<urn:title>",
            &["triples"],
        ),
        ("Resource", any_property, "<urn:title>", &["triples"]),
        (
            "Resource",
            "",
            &format!("( {creator} <urn:title> )"),
            &["triples"],
        ),
    ] {
        let stored = format!("<> a <{LDP}BasicContainer> ; {creator} 'ann' .");
        let fedora = Server::new(move |request| {
            let uri = format!(
                "http://{}{}",
                request.header("host").unwrap(),
                request.target()
            );
            reply(200)
                .with("Content-Type", "text/turtle")
                .with("Link", format!("<{uri}>; rel=\"original\""))
                .with("Link", format!("<{LDP}BasicContainer>; rel=\"type\""))
                .with("Link", format!("<{FEDORA}{named_class}>; rel=\"type\""))
                .with_body(&*stored)
        });
        let check = format!(
            "@prefix sh: <http://www.w3.org/ns/shacl#> .
             <> a apix:Extension ; apix:bindsTo <{LDP}BasicContainer> ; {terms} ax:shapes <> .
             <#S> sh:targetClass <{LDP}BasicContainer> ; sh:property [ sh:path {path} ; sh:minCount 1 ] ."
        );
        let site = TestGateway::before(&fedora)
            .file("check.ttl", &check)
            .start();
        let write = request("PUT /fcrepo/rest/a").with("Content-Type", "text/turtle");
        site.send(write.with_body(MAP)).expect(422);
        let mut trips = trips(&fedora);
        trips.retain(|trip| *trip != "may write");
        assert_eq!(trips, expected, "{named_class} {terms} {path}");
    }
}

#[test]
fn a_patch_without_credentials_costs_one_request() {
    let ((fedora, _), service) = (repository(), judge());
    let site = checked(&fedora, &service).start();
    let update = request("PATCH /fcrepo/rest/a").with("Content-Type", "application/sparql-update");
    site.send(update.with_body(REPLACE)).expect(401);
    assert_eq!(trips(&fedora), ["may write"]);
}

#[test]
fn a_binary_whose_bytes_are_lost_is_not_taken_for_a_vacant_path() {
    let fedora = Server::new(|request| {
        let binary = |status| {
            let link = "<http://www.w3.org/ns/ldp#NonRDFSource>; rel=\"type\"";
            reply(status).with("Link", link)
        };
        match (request.method(), request.target()) {
            ("HEAD", _) => binary(200),
            ("GET", "/fcrepo/rest/a") => binary(404),
            ("GET", _) => reply(200).with("Content-Type", "text/turtle"),
            _ if request.header("if-none-match").is_some() => reply(412),
            _ => reply(204),
        }
    });
    let service = judge();
    let site = checked(&fedora, &service).start();
    site.send(put("/a", MAP)).expect(204);
    assert_contains(&service.take_one().text(), "hasMimeType");
}
