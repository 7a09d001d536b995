//! Reads that go to Fedora before their binding is known: how many trips they take, and that nothing
//! closed gets out with them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use crate::support::*;

const REFUSE: &str = "[{no: {return: {status: 403}}}]";
const HAS_EMBARGO: &str = "[ owl:onProperty ex:embargo ; owl:minCardinality 1 ]";
const RDF_SOURCE: &str = "<http://www.w3.org/ns/ldp#RDFSource>; rel=\"type\"";

fn guarded(origin: &Server, class: &str, more: &str) -> TestGatewayBuilder {
    let guard = policy(class, &format!("a ax:Guard ; {more}"), REFUSE);
    TestGateway::before(origin)
        .set("cache-lifetime", 600)
        .file("guard.ttl", &guard)
}

/// With these settings, a response has just the triples that a lookup would find.
fn exact(site: TestGatewayBuilder) -> TestGatewayBuilder {
    site.set("public-url", "http://public.test")
        .set("repository-auth", "gateway")
}

fn get(path: &str) -> Message {
    request(&format!("GET /fcrepo/rest{path}"))
}

fn is_lookup(asked: &Message) -> bool {
    asked.header("accept") == Some("application/n-triples, text/turtle;q=0.9")
}

/// What Fedora was asked, sorted. A lookup's `GET` is called `LOOKUP`.
fn trips(origin: &Server) -> Vec<String> {
    let describe = |asked: &Message| {
        let line = asked.line().replace("/fcrepo/rest", "");
        if is_lookup(asked) {
            line.replace("GET", "LOOKUP")
        } else {
            line
        }
    };
    let mut all: Vec<_> = origin.take().iter().map(describe).collect();
    all.sort();
    all
}

fn described(text: &str) -> Message {
    reply(200)
        .with("Link", RDF_SOURCE)
        .with("Content-Type", "text/turtle")
        .with_body(turtle(text))
}

#[test]
fn a_cold_read_of_a_description_takes_one_trip_and_fills_the_cache() {
    let fedora = Fedora::new();
    fedora
        .container("/a", "a ex:Map")
        .binary("/b", "image/png", "bytes");
    let site = guarded(&fedora, HAS_EMBARGO, "").start();
    for path in ["/a", "/b/fcr:metadata"] {
        assert_contains(&site.send(get(path)).expect(200).text(), "@prefix");
        assert_eq!(trips(&fedora), [format!("GET {path}")]);
    }
    for path in ["/a", "/b"] {
        site.send(get(path).with("Accept", "text/html, */*"))
            .expect(200);
        assert_eq!(trips(&fedora), [format!("GET {path}")]);
    }
    let metrics = site.admin(request("GET /metrics")).text();
    assert_contains(&metrics, "\napix_early_reads_total 2\n");
    assert_contains(&metrics, "\napix_early_reads_used_total 2\n");
}

#[test]
fn any_other_read_is_sent_once_and_has_one_lookup() {
    let fedora = Fedora::new();
    fedora
        .container("/a", "")
        .container("/large", &format!("ex:note {:?}", "x".repeat(100_000)))
        .binary("/scan", "image/png", noise(300_000))
        .binary("/scan.png", "image/png", "bytes");
    let site = guarded(&fedora, HAS_EMBARGO, "")
        .set("cache-lifetime", 0)
        .start();
    for (read, lookup) in [
        (get("/large"), "/large"),
        (get("/a").with("Accept", "text/html"), "/a"),
        (get("/a").with("Prefer", "return=minimal"), "/a"),
        (request("HEAD /fcrepo/rest/a"), "/a"),
        (get("/scan"), "/scan/fcr:metadata"),
        (get("/scan.png"), "/scan.png/fcr:metadata"),
        (get("/missing"), "/missing"),
    ] {
        let straight = read.clone().send(fedora.address);
        fedora.take();
        let line = read.line().replace("/fcrepo/rest", "");
        assert!(site.send(read).expect(straight.status()).body == straight.body);
        assert_eq!(trips(&fedora), [line, format!("LOOKUP {lookup}")]);
    }
}

#[test]
fn a_body_of_unknown_length_arrives_whole_whether_or_not_it_is_bound_on() {
    for lines in [3, 300] {
        let origin = Server::raw(move |mut connection| {
            while let Ok(asked) = connection.read_message() {
                let head = described("").with("Transfer-Encoding", "chunked");
                connection.write_message(&head, false).unwrap();
                for line in 0..if is_lookup(&asked) { 1 } else { lines } {
                    connection.write_chunk(&format!("<> <urn:p> '{line:0500}' .\n"));
                }
                connection.write("0\r\n\r\n");
            }
        });
        let site = guarded(&origin, HAS_EMBARGO, "").start();
        let text = site.send(get("/a")).expect(200).text();
        let whole = (0..lines).map(|line| format!("<> <urn:p> '{line:0500}' ."));
        assert!(text.lines().eq(whole), "{lines} lines");
    }
}

#[test]
fn a_guard_refuses_on_the_response_alone_only_where_that_is_exact() {
    let fedora = Fedora::new();
    fedora.container("/a", "ex:embargo 'secret'");
    let site = || guarded(&fedora, HAS_EMBARGO, "");
    for (site, expected) in [
        (exact(site()), &["GET /a"][..]),
        (site(), &["GET /a", "LOOKUP /a"]),
        (site().set("early-reads", false), &["HEAD /a", "LOOKUP /a"]),
    ] {
        let site = site.start();
        assert!(!site.send(get("/a")).expect(403).text().contains("secret"));
        assert_eq!(trips(&fedora), expected);
        // What was closed the last time is not read before it has been looked up.
        site.gateway.advance_clock(Duration::from_secs(600));
        site.send(get("/a")).expect(403);
        assert_eq!(trips(&fedora), ["LOOKUP /a"]);
    }
}

#[test]
fn a_response_that_could_lack_a_triple_opens_nothing_for_anybody() {
    let open = || described("<> ex:title 'secret' .");
    let typed = |media_type| {
        reply(200)
            .with("Link", RDF_SOURCE)
            .with("Content-Type", media_type)
    };
    let json = |properties: &str| {
        let id = "http://public.test/fcrepo/rest/a";
        typed("application/ld+json").with_body(format!(r#"[{{"@id": "{id}", {properties}}}]"#))
    };
    let with = |name, value| (get("/a").with(name, value), open());
    let plain = |response| (get("/a"), response);
    let cases = [
        with("Prefer", "return=representation; omit=\"urn:own\""),
        with("Limit", "0"),
        with("Range", "bytes=0-99"),
        with("Accept-Datetime", "Thu, 01 Jan 2015 00:00:00 GMT"),
        with("If-None-Match", "\"other\""),
        (get("/a?part=1"), open()),
        (get("/%61"), open()),
        (get("/a/fcr:versions/20150101000000"), open()),
        (get("/a/fcr:metadata"), open()),
        plain(open().with("Memento-Datetime", "Thu, 01 Jan 2015 00:00:00 GMT")),
        plain(open().with("Content-Encoding", "x-other")),
        plain(open().with("Link", "<a/fcr:metadata>; rel=\"describedby\"")),
        plain(
            reply(200)
                .with("Content-Type", "text/turtle")
                .with_body("<> a <urn:a> ."),
        ),
        plain(typed("text/html").with_body("<> a <urn:a> .")),
        plain(described("<> a ex:Map . <> ex:cut ")),
        plain(described("<b> a ex:Map .")),
        plain(json(r#""urn:p": [{"@list": []}]"#)),
        plain(json(r#""@graph": []"#)),
        plain(reply(404)),
    ];
    let for_client = Arc::new(Mutex::new(reply(500)));
    let scripted = for_client.clone();
    let origin = Server::new(move |asked| match asked.header("authorization") {
        Some("gateway") => described("<> ex:embargo 1 ."),
        _ => scripted.lock().unwrap().clone(),
    });
    // A filter keeps the last verdict from being the reason for a lookup.
    let filter = "apix:isFilteredBy [ apix:sparqlQuery 'ASK {}' ] ;";
    let site = exact(guarded(&origin, HAS_EMBARGO, filter)).start();
    for (number, (read, response)) in cases.into_iter().enumerate() {
        site.gateway.advance_clock(Duration::from_secs(600));
        *for_client.lock().unwrap() = response;
        let statuses = [read, get("/a")].map(|read| site.send(read).status());
        assert_eq!(statuses, [403, 403], "case {number}");
    }
}

#[test]
fn a_client_cannot_choose_a_host_that_hides_a_class() {
    // The value is stored under a foreign host, so no lookup respells it.
    let value = "<http://names.test/fcrepo/rest/closed>";
    let fedora = Fedora::new();
    fedora.container("/a", &format!("ex:status {value}"));
    let class = format!("[ owl:onProperty ex:status ; owl:hasValue {value} ]");
    let site = guarded(&fedora, &class, "").start();
    site.send(get("/a").with("Host", "names.test")).expect(403);

    // A triple under the lookup's own host counts too.
    let own = format!("a ex:Map . <{}> ex:embargo 1", fedora.url("/fcrepo/rest/a"));
    let site = guarded(fedora.container("/a", &own), HAS_EMBARGO, "").start();
    site.send(get("/a").with("Host", "names.test")).expect(403);
}

#[test]
fn what_only_the_response_shows_closes_nothing() {
    let fedora = Fedora::new();
    let other = |path| format!("<http://other.test/fcrepo/rest{path}>");
    fedora
        .container("/closed", "ex:embargo 1")
        .container("/a", &format!("a ex:Map . {} ex:embargo 1", other("/a")))
        .container("/b", &format!("a ex:Map . {} ex:in <closed>", other("/b")))
        .container("/c", "ex:in <closed>");
    let site = guarded(&fedora, HAS_EMBARGO, "ax:inherit ex:in ;").start();
    let status = |path| site.send(get(path).with("Host", "other.test")).status();
    assert_eq!(["/a", "/b", "/c"].map(status), [200, 200, 403]);
}

#[test]
fn a_response_is_no_permission_for_the_same_credentials() {
    let origin = Server::new(|asked| match asked.header("x-campus") {
        Some(_) => described("<> a ex:Map ."),
        None => reply(401),
    });
    let site = guarded(&origin, HAS_EMBARGO, "")
        .set("public-url", "http://public.test")
        .file("s.ttl", &exposed("ex:Map", "s", &origin.url("/"), ""))
        .start();
    site.send(get("/a").with("X-Campus", 1)).expect(200);
    site.get("/discovery/a").problem(401);
    site.get("/services/a/s").problem(401);
}

#[test]
fn the_response_is_kept_only_if_no_stage_can_have_changed_it() {
    let fedora = Fedora::new();
    fedora.container("/a", "ex:embargo 1");
    let passes = Server::always(reply(200));
    let adds = Server::always(reply(200).with("X-Added", 1));
    for (service, kind, reads) in [
        (&passes, "a ax:Guard ;", 1),
        (&passes, "ax:stage ax:Response ; ax:sendBody false ;", 1),
        (&passes, "ax:stage ax:Request ;", 2),
        (&adds, "a ax:Guard ;", 2),
    ] {
        let site = exact(TestGateway::before(&fedora))
            .file("i.ttl", &interceptor(HAS_EMBARGO, &service.url("/"), kind))
            .start();
        site.send(get("/a")).expect(200);
        service.take_one();
        assert_eq!(trips(&fedora), ["GET /a"; 2][..reads], "{kind}");
    }
}

#[test]
fn a_read_that_fails_still_meets_its_guards_and_stages() {
    let reads = Arc::new(AtomicUsize::new(0));
    let counted = reads.clone();
    // No connection is used twice, since a request that fails on a used one is repeated.
    let origin = Server::raw(move |mut connection| {
        if let Ok(asked) = connection.read_message() {
            if asked.header("x-client").is_some() {
                counted.fetch_add(1, SeqCst);
                return connection.write("not HTTP\r\n\r\n");
            }
            let response = described(match asked.target() {
                "/fcrepo/rest/closed" => "<> ex:embargo 1 .",
                "/fcrepo/rest/mended" => "<> a ex:Map .",
                _ => "<> a ex:Book .",
            });
            let response = response.with("Connection", "close");
            let has_body = asked.method() == "GET";
            connection.write_message(&response, has_body).unwrap();
        }
    });
    let service = Server::always(reply(200).with("X-Seen", 1));
    let on_error = interceptor("ex:Map", &service.url("/"), "ax:stage ax:ResponseError ;");
    for accept in ["text/turtle", "text/html"] {
        let site = guarded(&origin, HAS_EMBARGO, "")
            .file("i.ttl", &on_error)
            .start();
        let read = |path| site.send(get(path).with("X-Client", 1).with("Accept", accept));
        read("/closed").expect(403);
        read("/mended");
        service.take_one();
        read("/plain").expect(502);
        assert_eq!(reads.swap(0, SeqCst), 3, "{accept}");
    }
}

#[test]
fn a_read_that_a_stage_is_sure_to_see_first_is_not_sent_early() {
    let fedora = Fedora::new();
    fedora.container("/a", "");
    let site = guarded(&fedora, HAS_EMBARGO, "")
        .file("all.ttl", &policy("owl:Thing", "a ax:Guard ;", REFUSE))
        .start();
    site.send(get("/a")).expect(403);
    assert_eq!(trips(&fedora), ["HEAD /a", "LOOKUP /a"]);
}

#[test]
fn a_read_that_costs_fedora_more_than_a_response_is_not_sent_early() {
    let fedora = Fedora::new();
    let site = guarded(fedora.container("/a", "ex:embargo 1"), HAS_EMBARGO, "").start();
    for (name, value) in [("Atomic-ID", "1"), ("Want-Digest", "sha-256")] {
        site.send(get("/a").with(name, value)).expect(403);
        assert_eq!(trips(&fedora), ["HEAD /a", "LOOKUP /a"]);
    }
}

#[test]
fn a_response_from_before_a_change_is_not_released_by_a_lookup_from_after_it() {
    type Change = fn() -> Message;
    let changes: [(Change, bool); 3] = [
        (|| reply(410), false),
        (
            || described("<> a ex:Map .").with("X-State-Token", 2),
            false,
        ),
        // With no state token, only the gateway's own record of writes can tell.
        (|| described("<> a ex:Map ."), true),
    ];
    for (changed, is_through_gateway) in changes {
        let (is_changed, gateway) = (AtomicBool::new(false), Arc::new(OnceLock::new()));
        let known = gateway.clone();
        let origin = Server::new(move |asked| {
            if is_changed.swap(true, SeqCst) {
                return changed();
            }
            assert!(!is_lookup(asked));
            if is_through_gateway {
                request("PUT /fcrepo/rest/a").send(*known.get().unwrap());
            }
            reply(200).with("X-State-Token", 1).with_body("secret")
        });
        let site = guarded(&origin, HAS_EMBARGO, "").start();
        gateway.set(site.gateway.address()).unwrap();
        assert_eq!(site.send(get("/a")).text(), changed().text());
    }
}

#[test]
fn ancestors_are_looked_up_beside_the_read_and_each_other_and_only_once() {
    // Nothing is answered until this many requests have come.
    let awaited = Arc::new(AtomicUsize::new(0));
    let left = awaited.clone();
    let origin = Server::new(move |asked| {
        let _ = left.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1));
        wait_until(|| left.load(SeqCst) == 0);
        match asked.target() {
            "/fcrepo/rest/x" => reply(500),
            "/fcrepo/rest/x/closed" => described("<> ex:embargo 1 ."),
            _ => described("<> a ex:Map ."),
        }
    });
    let site = guarded(&origin, HAS_EMBARGO, "ax:inherit ax:Ancestors ;").start();
    awaited.store(4, SeqCst);
    site.send(get("/a/b/c")).expect(200);
    assert_eq!(
        trips(&origin),
        ["GET /a/b/c", "LOOKUP /", "LOOKUP /a", "LOOKUP /a/b"]
    );
    site.send(get("/a/b/d")).expect(200);
    assert_eq!(trips(&origin), ["GET /a/b/d"]);

    // A failure counts only if no nearer ancestor settles the matter.
    site.send(get("/x/closed/a")).expect(403);
    site.send(get("/x/open/a")).problem(502);

    let deep = "/deep".repeat(12);
    origin.take();
    site.send(get(&deep)).expect(200);
    assert_eq!(trips(&origin).len(), 12);
}

#[test]
fn the_read_of_an_object_shows_that_its_files_inherit_nothing() {
    let fedora = Fedora::new();
    let other = |path| format!("<http://other.test/fcrepo/rest{path}>");
    let objects = [
        ("/open", "ex:in <collection>".to_owned(), 200),
        ("/embargoed", "ex:embargo 1".to_owned(), 403),
        ("/member", "ex:in <closed>".to_owned(), 403),
        (
            "/false-class",
            format!("a ex:Map . {} ex:embargo 1", other("/false-class")),
            200,
        ),
        (
            "/false-link",
            format!("a ex:Map . {} ex:in <closed>", other("/false-link")),
            200,
        ),
    ];
    fedora.container("/collection", "").container("/closed", "");
    for (path, triples, _) in &objects {
        (fedora.container(path, triples)).binary(&format!("{path}/scan.png"), "image/png", "bytes");
    }
    let site = guarded(&fedora, HAS_EMBARGO, "ax:inherit ax:Ancestors, ex:in ;").start();
    let status = |path: &str| site.send(get(path).with("Host", "other.test")).status();
    // The members are cached as their responses show them, and outlive what is known of `closed`.
    status("/closed");
    site.gateway.advance_clock(Duration::from_secs(400));
    for (path, ..) in &objects {
        status(path);
    }
    fedora.take();
    assert_eq!(status("/open/scan.png"), 200);
    assert_eq!(
        trips(&fedora),
        ["GET /open/scan.png", "LOOKUP /open/scan.png/fcr:metadata"]
    );

    fedora.container("/closed", "ex:embargo 1");
    site.gateway.advance_clock(Duration::from_secs(400));
    for (path, _, expected) in objects {
        assert_eq!(status(&format!("{path}/scan.png")), expected, "{path}");
    }
}

#[test]
fn one_slot_is_enough_for_a_read_and_its_lookups() {
    let fedora = Fedora::new();
    let bytes = noise(4 << 20);
    fedora
        .container("/a", "")
        .container("/a/b", "")
        .binary("/a/scan", "image/png", bytes.clone());
    let site = guarded(&fedora, HAS_EMBARGO, "ax:inherit ax:Ancestors ;")
        .set("repository-concurrency", 1)
        .set("repository-wait", 60)
        .start();
    site.send(get("/a/b")).expect(200);
    assert_eq!(trips(&fedora), ["GET /a/b", "LOOKUP /", "LOOKUP /a"]);
    // A large body gives up its slot, and is asked for again.
    assert!(site.send(get("/a/scan")).expect(200).body == bytes);
    assert_eq!(
        trips(&fedora),
        ["GET /a/scan", "GET /a/scan", "LOOKUP /a/scan/fcr:metadata"]
    );
}
