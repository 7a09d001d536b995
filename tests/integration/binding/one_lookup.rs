//! Listeners, interceptors and checks share one lookup of the state before a write.

use std::sync::{Arc, OnceLock};

use crate::support::postgres::is_cluster;
use crate::support::*;

const TITLE_FILTER: &str = "apix:isFilteredBy [ apix:sparqlQuery 'ASK { FILTER NOT EXISTS { ?this <http://example.org/title> ?any } }' ] ;";

/// Has a listener and an interceptor of this class, and a check of results.
fn site(fedora: &Fedora, class: &str, services: [&Server; 3]) -> TestGatewayBuilder {
    let [listener, validator, check] = services.map(|service| service.url("/"));
    TestGateway::before(fedora)
        .file(
            "listener.ttl",
            &interceptor(class, &listener, "a ax:Listener ; ax:bindsOn ax:Existing ;"),
        )
        .file(
            "validator.ttl",
            &interceptor(
                class,
                &validator,
                "ax:stage ax:Request ; ax:method 'PUT' ; ax:appliesTo ax:Rdf ;",
            ),
        )
        .file(
            "check.ttl",
            &interceptor(
                "ex:Map",
                &check,
                &format!("ax:bindsOn ax:Result ; {TITLE_FILTER}"),
            ),
        )
}

fn put(path: &str) -> Message {
    request(&format!("PUT /fcrepo/rest{path}"))
        .with("Content-Type", "text/turtle")
        .with_body(turtle("<> a ex:Map ."))
}

/// Returns the requests that Fedora should see. In a cluster the check repeats the `lookup` of its
/// resource once it has the lock.
fn expected<'a>(before: &[&'a str], lookup: &[&'a str], write: &'a str) -> Vec<&'a str> {
    [before, if is_cluster() { lookup } else { &[] }, &[write]].concat()
}

/// Returns the requests for a `PUT` that replaces a container. Only the lookup for a check does without
/// a `HEAD`.
fn for_replacing() -> Vec<&'static str> {
    let lines = ["HEAD /fcrepo/rest/a", "GET /fcrepo/rest/a"];
    let first = if is_cluster() {
        &lines[..]
    } else {
        &lines[1..]
    };
    expected(first, &lines[1..], "PUT /fcrepo/rest/a")
}

fn services() -> [Server; 3] {
    [(); 3].map(|()| Server::always(reply(204)))
}

#[test]
fn a_put_with_a_listener_an_interceptor_and_a_check_looks_up_the_state_once() {
    for public_url in [None, Some("http://archive.example")] {
        let (fedora, services) = (Fedora::new(), services());
        fedora.container("/a", "a ex:Map");
        let site = public_url
            .into_iter()
            .fold(site(&fedora, "ex:Map", services.each_ref()), |site, url| {
                site.set("public-url", url)
            });
        let site = site.start();
        site.send(put("/a")).expect(201);
        site.drain();
        assert_eq!(fedora.take_lines(), for_replacing());
        assert_eq!(services.map(|service| service.take().len()), [1, 1, 1]);
    }
}

#[test]
fn a_put_that_creates_asks_once_for_the_resource_and_once_for_its_container() {
    let (fedora, services) = (Fedora::new(), services());
    fedora.container("/maps", "a ex:Map");
    let site = site(&fedora, "ex:Map", services.each_ref()).start();
    site.send(put("/maps/new")).expect(201);
    let of_check = "GET /fcrepo/rest/maps/new";
    let lines = [
        if is_cluster() {
            "HEAD /fcrepo/rest/maps/new"
        } else {
            of_check
        },
        "HEAD /fcrepo/rest/maps",
        "GET /fcrepo/rest/maps",
    ];
    assert_eq!(
        fedora.take_lines(),
        expected(&lines, &[of_check], "PUT /fcrepo/rest/maps/new")
    );
}

#[test]
fn the_shared_lookup_spells_the_repositorys_iris_as_any_other_does() {
    let (fedora, services) = (Fedora::new(), services());
    fedora.container("/a", "a ex:Map, </fcrepo/rest/classes/Rare>");
    let site = site(
        &fedora,
        &format!("<{}>", fedora.url("/fcrepo/rest/classes/Rare")),
        services.each_ref(),
    )
    .start();
    site.send(put("/a")).expect(201);
    site.drain();
    assert_eq!(fedora.take_lines(), for_replacing());
    assert_eq!(services.map(|service| service.take().len()), [1, 1, 1]);
}

#[test]
fn an_interceptor_that_may_bind_on_membership_gets_a_lookup_that_has_it() {
    let (fedora, services) = (Fedora::new(), services());
    fedora.container("/a", "a ex:Map ; ex:part ex:Sheet");
    let site = site(
        &fedora,
        "[ owl:onProperty ex:part ; owl:hasValue ex:Sheet ]",
        services.each_ref(),
    )
    .start();
    site.send(put("/a")).expect(201);
    let lookups = fedora
        .take()
        .into_iter()
        .filter(|seen| seen.method() == "GET");
    let omits_membership: Vec<bool> = lookups
        .map(|seen| seen.header("prefer").unwrap().contains("PreferMembership"))
        .collect();
    assert_eq!(omits_membership, [false, true]);
}

#[test]
fn a_write_that_comes_between_makes_the_check_look_again() {
    let fedora = Arc::new(Fedora::new());
    fedora.container("/a", "a ex:Map ; ex:title 'Soundings' ; ex:note 'Old'");
    let gateway = Arc::new(OnceLock::new());
    let (address, changed) = (gateway.clone(), fedora.clone());
    // While the first write waits for this interceptor, another one takes the title away.
    let meddler = Server::new(move |_| {
        changed.container("/a", "a ex:Map ; ex:note 'Old'");
        request("DELETE /fcrepo/rest/a")
            .send(*address.get().unwrap())
            .expect(201);
        reply(204)
    });
    let check = Server::always(reply(422));
    let site = TestGateway::before(&fedora)
        .file(
            "meddler.ttl",
            &interceptor(
                "ex:Map",
                &meddler.url("/"),
                "ax:stage ax:Request ; ax:method 'PATCH' ;",
            ),
        )
        .file(
            "check.ttl",
            &interceptor(
                "ex:Map",
                &check.url("/"),
                &format!("ax:bindsOn ax:Result ; {TITLE_FILTER}"),
            ),
        )
        .start();
    gateway.set(site.gateway.address()).unwrap();
    let update = "DELETE DATA { <> <http://example.org/note> 'Old' }";
    site.send(
        request("PATCH /fcrepo/rest/a")
            .with("Content-Type", "application/sparql-update")
            .with_body(update),
    )
    .expect(422);
}
