//! Binding on what a write would leave.

use oxigraph::io::{RdfFormat, RdfParser};

use crate::support::*;

fn checked(fedora: &Fedora, service: &Server, class: &str) -> Site {
    Site::before(fedora)
        .set("max-spooled-body", 500_000)
        .file("v.ttl", &interceptor(class, &service.url("/"), "ax:bindsOn ax:Result ;"))
        .start()
}

fn patch(path: &str, update: &str) -> Message {
    request(&format!("PATCH /fcrepo/rest{path}"))
        .with("Content-Type", "application/sparql-update")
        .carrying(format!("PREFIX ex: <http://example.org/> {update}"))
}

/// What the result says of its resource, with each IRI cut down to its last word.
fn said(shown: &Message) -> Vec<String> {
    let subject = format!("<{}>", shown.header("content-location").unwrap());
    let quads = RdfParser::from_format(RdfFormat::Turtle).for_slice(&shown.body).map(Result::unwrap);
    let last = |term: String| {
        if term.starts_with('<') {
            term.trim_end_matches('>').rsplit(['/', '#']).next().unwrap().to_owned()
        } else {
            term
        }
    };
    let mut said: Vec<_> = quads
        .filter(|quad| quad.subject.to_string() == subject)
        .map(|quad| format!("{} {}", last(quad.predicate.to_string()), last(quad.object.to_string())))
        .collect();
    said.sort();
    said
}

#[test]
fn the_service_sees_the_result_and_fedora_the_clients_own_bytes() {
    let (fedora, service) =
        (Fedora::new(), Server::always(reply(200).with("Content-Type", "text/plain").carrying("a replacement")));
    let site = checked(&fedora, &service, "ex:Map");
    let json = format!(
        r#"{{"@id": "{}", "@type": "http://example.org/Map", "http://example.org/t": "x"}}"#,
        site.url("/fcrepo/rest/new")
    );
    site.send(request("PUT /fcrepo/rest/new").with("Content-Type", "application/ld+json").carrying(json.clone()))
        .expect(201);
    let (shown, write) = (service.take_one(), fedora.take_writes().remove(0));
    assert_eq!(
        (shown.header("content-type"), shown.header("content-location")),
        (Some("text/turtle"), Some(&*fedora.url("/fcrepo/rest/new")))
    );
    let types = ["BasicContainer", "Container", "Container", "Map", "RDFSource", "Resource", "Resource"]
        .map(|class| format!("type {class}"));
    assert_eq!(said(&shown), [&["t \"x\"".to_owned()][..], &types].concat());
    assert_eq!((write.text(), write.header("content-type")), (json, Some("application/ld+json")));

    fedora.container("/map", "a ex:Map");
    for line in
        ["POST /fcrepo/rest/map", "PUT /fcrepo/rest/map", "DELETE /fcrepo/rest/map", "PUT /fcrepo/rest/map/fcr:acl"]
    {
        site.send(request(line)).expect(201);
    }
    assert!(service.take().is_empty());
}

#[test]
fn an_update_is_applied_to_the_looked_up_graph_and_carries_its_state_token() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(204)));
    let state = turtle("<> a ex:Map ; ex:t 'old', 'kept' ; ex:n 01 .");
    fedora.fixed("/a", reply(200).with("Content-Type", "text/turtle").with("X-State-Token", "T1").carrying(state));
    let site = checked(&fedora, &service, "ex:Map");
    let update = "DELETE { <> ex:t ?t } INSERT { <> ex:u ?t } WHERE { <> ex:t ?t FILTER (?t = 'old') } ; DELETE DATA { <> ex:n 1 }";
    site.send(patch("/a", update)).expect(201);
    assert_eq!(said(&service.take_one()), ["t \"kept\"", "type Map", "u \"old\""]);

    site.send(patch("/a", "DELETE DATA { <> a ex:Map }")).expect(201);
    assert!(service.take().is_empty());
    assert_eq!(
        fedora.take_writes().iter().map(|write| write.header("x-if-state-token")).collect::<Vec<_>>(),
        [Some("T1"); 2]
    );
    site.send(patch("/a", "").with("X-If-State-Token", "T0")).problem(412);

    let many: String = (0..5_000).map(|n| format!("<> ex:my-n {n} . ")).collect();
    site.send(patch("/a", &format!("INSERT DATA {{ {many} }}"))).expect(201);
    assert_eq!(said(&service.take_one()).len(), 5_004);
}

#[test]
fn a_binarys_result_is_its_types_its_media_type_and_its_description_and_it_is_not_spooled() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(204)));
    fedora.binary("/b", "text/plain", "old");
    let site = checked(&fedora, &service, "[owl:onProperty ebucore:hasMimeType ; owl:hasValue 'video/mp4']");
    for line in ["PUT /fcrepo/rest/b", "POST /fcrepo/rest/"] {
        site.send(request(line).with("Content-Type", "Video/MP4").carrying(noise(1_000_000))).expect(201);
        let said = said(&service.take_one());
        assert!(said.contains(&"type Binary".to_owned()) && !said.concat().contains("text/plain"), "{said:?}");
    }
}

#[test]
fn a_result_that_cannot_be_computed_is_refused() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(204)));
    fedora.container("/a", "ex:t 1");
    let site = checked(&fedora, &service, "ex:Map");
    let put =
        |media_type: &str, body: &str| request("PUT /fcrepo/rest/a").with("Content-Type", media_type).carrying(body);
    let deep = "[ <p> ".repeat(50_000);
    for (write, status, cause) in [
        (put("text/turtle", "<> a"), 400, "not valid Turtle"),
        (put("text/turtle", &deep), 400, "`max-nesting`"),
        (put("application/ld+json", &format!(r#"{{"@context": "{}"}}"#, service.url("/"))), 400, "JSON-LD"),
        (put("application/trig", "{}"), 415, "cannot be read"),
        (put("text/turtle", &format!("<{}> a <x> .", fedora.url("/fcrepo/rest/a"))), 422, "write <>"),
        (put("text/turtle", "<a#> a <x> ."), 422, "write <>"),
        (patch("/a", "INSERT"), 400, "not a valid SPARQL update"),
        (patch("/a", &format!("LOAD <{}>", service.url("/"))), 422, "anything but INSERT and DELETE"),
        (
            patch("/a", &format!("INSERT {{ <> a ?c }} WHERE {{ SERVICE <{}> {{ ?s a ?c }} }}", service.url("/"))),
            422,
            "SERVICE",
        ),
        (patch("/a", "DELETE { <> ex:t ?t } WHERE { ?t ^ex:t <> }"), 422, "property paths"),
        (patch("/a", "DELETE { <> ex:t 1 } WHERE { FILTER (RAND() < 0.5) }"), 422, "a FILTER or BIND with more than"),
        (patch("/a", &format!("INSERT {{ }} WHERE {}", "{".repeat(50_000))), 422, "levels"),
        (patch("/absent", ""), 404, "no such resource"),
    ] {
        assert_contains(&site.send(write).problem(status), cause);
    }
    assert!(fedora.take_writes().is_empty() && service.take().is_empty());
}

#[test]
fn a_post_to_an_ending_that_fedora_drops_makes_no_unchecked_child() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(422)));
    fedora.container("/box", "");
    let site = checked(&fedora, &service, "ex:Map");
    for path in ["/box/fcr:metadata", "/box/fcr%3Ametadata/", "/fcr:metadata", "/box/fcr:acl", "/box/fcr:tombstone"] {
        let post = request(&format!("POST /fcrepo/rest{path}")).with("Content-Type", "text/turtle");
        site.send(post.carrying("<> a <http://example.org/Map> .")).expect(405);
    }
    assert!(fedora.take_writes().is_empty());
}
