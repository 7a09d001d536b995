//! Repositories and services that stall, reset or send nonsense.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::*;

const GET: &str = "GET /fcrepo/rest/a HTTP/1.1\r\nHost: h\r\n\r\n";
const OK: &str = "HTTP/1.1 200 OK\r\n";

/// Answers one request with these bytes, and leaves the connection open.
fn saying(bytes: impl Into<Vec<u8>>) -> Server {
    let bytes = bytes.into();
    Server::raw(move |mut connection| {
        let _ = connection
            .read_message()
            .and_then(|_| connection.try_write(&bytes));
        connection.sees_close();
    })
}

/// Hands the upstream's address to a route, an exposed service and a validator, and asks each.
fn through_each_role(site: &TestGateway, upstream: &Server) -> [Message; 3] {
    site.route(
        "/routed",
        serde_json::json!({ "destination": upstream.url("/") }),
    )
    .register("s", &exposed("owl:Thing", "s", &upstream.url("/"), ""))
    .register(
        "v",
        &interceptor("owl:Thing", &upstream.url("/"), "ax:method 'DELETE' ;"),
    );
    [
        site.get("/routed"),
        site.get("/services/s"),
        site.send(request("DELETE /fcrepo/rest")),
    ]
}

#[test]
fn nonsense_in_place_of_a_head_is_502_from_any_upstream() {
    let fedora = Fedora::new();
    let site = TestGateway::before(&fedora).start();
    for nonsense in [
        "SSH-2.0-OpenSSH_9.6\r\n".to_owned(),
        "\x15\x03\x03\0\x02\x02\x32".into(),
        "<html>\r\n\r\n".into(),
        "HTTP/1.1 20 OK\r\n\r\n".into(),
        "HTTP/1.1 099 Low\r\n\r\n".into(),
        "HTTP/3.0 200 OK\r\n\r\n".into(),
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: other\r\n\r\n".into(),
        format!("HTTP/1.1 103 Early Hints\r\nX: {:10000}\r\n\r\n", 0).repeat(250),
        format!("{OK}No colon\r\n\r\n"),
        format!("{OK}X: a\0b\r\n\r\n"),
        format!("{OK}X: a\rSet-Cookie: b\r\n\r\n"),
        format!("{OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab"),
        format!("{OK}Content-Length: -1\r\n\r\n"),
        format!("{OK}Transfer-Encoding: gzip\r\n\r\n"),
        format!("{OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n"),
        format!("{OK}Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
        format!("{OK}X: {}", "x".repeat(600_000)),
        format!("{OK}{}\r\n", "X: x\r\n".repeat(1001)),
    ] {
        let upstream = saying(&*nonsense);
        for response in through_each_role(&site, &upstream) {
            assert!(
                response.status() == 502 && !response.text().contains("127.0.0.1"),
                "{nonsense:.60}: {response:?}"
            );
        }
    }
    assert!(fedora.take_writes().is_empty());
    let site = TestGateway::before(&saying("<html>\r\n\r\n")).start();
    assert_contains(&site.get("/fcrepo/rest").problem(502), "no valid answer");
    site.get("/discovery/").problem(502);
}

#[test]
fn a_reset_is_502_before_the_head_and_a_broken_answer_after_it() {
    for start in ["", "HTTP/1.1 200 OK\r\nX: "] {
        let origin = Server::raw(move |mut connection| {
            connection.read_head().unwrap();
            connection.write(start);
            connection.reset();
        });
        let site = TestGateway::before(&origin).start();
        site.get("/fcrepo/rest/a").problem(502);
        site.send(request("PUT /fcrepo/rest/a").with_body(noise(100_000)))
            .problem(502);
    }
    let (sender, connections) = std::sync::mpsc::channel();
    let site = TestGateway::before(&Server::raw(move |connection| {
        sender.send(connection).unwrap()
    }))
    .start();
    // With no length, only the reset tells this body from a whole one.
    let mut client = site.connect();
    client.write(GET);
    let mut origin = connections.recv().unwrap();
    origin.read_head().unwrap();
    origin.write(format!("{OK}\r\nthe start"));
    let head = client.read_head().unwrap().expect(200);
    origin.reset();
    assert!(client.read_body(head).is_err());
}

#[test]
fn a_body_that_stalls_or_has_a_bad_chunk_never_looks_whole() {
    let chunked = "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n";
    for rest in [
        "Content-Length: 9\r\n\r\nhalf".to_owned(),
        chunked.to_owned(),
        format!("{chunked}z\r\n0\r\n\r\n"),
        format!("{chunked}1\r\nxx\r\n0\r\n\r\n"),
    ] {
        let site = TestGateway::before(&saying(format!("{OK}{rest}")))
            .set("repository-timeout", 0.3)
            .start();
        let mut client = site.connect();
        client.write(GET);
        assert!(
            !client
                .read_message()
                .is_ok_and(|response| response.status() == 200),
            "{rest}"
        );
    }
}

#[test]
fn what_an_upstream_sends_beyond_its_answer_reaches_nobody() {
    let forged = "HTTP/1.1 418 Forged\r\nContent-Length: 0\r\n\r\n";
    for (response, status, body) in [
        (format!("{OK}Content-Length: 2\r\n\r\nok"), 200, "ok"),
        (
            format!(
                "{OK}Content-Length: 50\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"
            ),
            200,
            "ok",
        ),
        (
            format!("HTTP/1.1 103 Early Hints\r\n\r\n{OK}Content-Length: 0\r\n\r\n"),
            200,
            "",
        ),
        (
            format!(
                "HTTP/1.1 204 No Content\r\nContent-Length: {}\r\n\r\n",
                forged.len()
            ),
            204,
            "",
        ),
    ] {
        let site = TestGateway::before(&saying(response + forged)).start();
        let mut client = site.connect();
        for _ in 0..2 {
            client.write(GET);
            assert_eq!(client.read_message().unwrap().expect(status).text(), body);
        }
    }
}

#[test]
fn an_answer_that_comes_before_its_request_is_relayed() {
    let overloaded = Server::raw(|mut connection| {
        connection.write("HTTP/1.1 503 Busy\r\nConnection: close\r\nContent-Length: 4\r\n\r\nbusy");
        connection.sees_close();
    });
    let site = TestGateway::before(&overloaded).start();
    for _ in 0..50 {
        assert_eq!(site.get("/fcrepo/rest").expect(503).text(), "busy");
    }
}

#[test]
fn an_upstream_that_trickles_its_head_or_takes_no_upload_is_504() {
    let trickling = Server::raw(|mut connection| {
        connection.write(format!("{OK}X: "));
        while connection.try_write("x").is_ok() {
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    TestGateway::before(&trickling)
        .set("repository-timeout", 0.3)
        .start()
        .get("/fcrepo/rest")
        .problem(504);

    let held = Mutex::new(Vec::new());
    let site = TestGateway::before(&Server::raw(move |connection| {
        held.lock().unwrap().push(connection)
    }))
    .set("repository-timeout", 0.3)
    .start();
    let (mut client, part) = (site.connect(), vec![0; 1 << 20]);
    client.write("PUT /fcrepo/rest/a HTTP/1.1\r\nHost: h\r\nContent-Length: 9000000000\r\n\r\n");
    wait_until(|| {
        client.write(&part);
        !client.is_silent_for(Duration::from_millis(1))
    });
    assert_contains(
        &client.read_message().unwrap().problem(504),
        "`repository-timeout`",
    );
}

#[test]
fn one_stalled_service_starves_nothing_that_does_not_need_it() {
    let (fedora, healthy, held) = (
        Fedora::new(),
        Server::always(reply(204)),
        Arc::new(Mutex::new(Vec::new())),
    );
    let holder = held.clone();
    let stalled = Server::raw(move |connection| holder.lock().unwrap().push(connection));
    fedora
        .container("/map", "a ex:Map")
        .container("/poem", "a ex:Poem");
    let site = TestGateway::before(&fedora)
        .set("reasoning-timeout", 30)
        .start();
    site.register(
        "stalled",
        &interceptor("ex:Map", &stalled.url("/"), "ax:timeout 600 ;"),
    )
    .register(
        "stalled-too",
        &exposed("ex:Poem", "stalled", &stalled.url("/"), "ax:timeout 600 ;"),
    )
    .register("healthy", &interceptor("ex:Poem", &healthy.url("/"), ""))
    .register(
        "healthy-too",
        &exposed("ex:Map", "healthy", &healthy.url("/"), ""),
    );
    let lines = [
        "GET /fcrepo/rest/map",
        "PUT /fcrepo/rest/map",
        "GET /services/poem/stalled",
    ];
    let waiting: Vec<RawConnection> = (lines.iter().cycle().take(120))
        .map(|line| {
            let mut client = site.connect();
            client.write(format!(
                "{line} HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n\r\nx"
            ));
            client
        })
        .collect();
    wait_until(|| held.lock().unwrap().len() == waiting.len());

    site.get("/fcrepo/rest/poem").expect(200);
    site.send(request("PUT /fcrepo/rest/poem").with_body(noise(300_000)))
        .expect(201);
    site.get("/services/map/healthy").expect(204);
    site.get("/discovery/map").expect(200);
    site.put("ontologies/o", "ex:a ex:b ex:c .").expect(201);

    // Nor does it keep anything once its clients have gone.
    drop(waiting);
    assert!(
        held.lock()
            .unwrap()
            .iter_mut()
            .all(RawConnection::sees_close)
    );
}
