//! Clients that break HTTP, or try to hide one request in another. `limits` has those that are
//! merely slow.

use std::sync::mpsc;
use std::time::Duration;

use crate::support::*;

const PUT: &str = "PUT /fcrepo/rest/a HTTP/1.1\r\nHost: h\r\n";
const HIDDEN: &str = "DELETE /fcrepo/rest/hidden HTTP/1.1\r\nHost: h\r\n\r\n";

/// Sends the bytes with a request behind them, which must never be answered.
#[track_caller]
fn only_response(site: &TestGateway, bytes: &str) -> Message {
    let mut client = site.connect();
    client.write([bytes, HIDDEN].concat());
    let response = client.read_message().unwrap();
    assert!(
        client.read_head().is_err() && client.sees_close(),
        "{bytes:.200?}"
    );
    response
}

#[test]
fn a_head_that_could_be_framed_in_two_ways_is_400_and_ends_the_connection() {
    let fedora = Fedora::new();
    let site = TestGateway::before(&fedora).start();
    for lines in [
        "Content-Length: x\r\nTransfer-Encoding: chunked",
        "Content-Length: 5\r\nContent-Length: 0",
        "Content-Length: 5, 0",
        "Content-Length: 5, 5",
        "Content-Length: +5",
        "Content-Length: -5",
        "Content-Length: 0x5",
        "Content-Length: 0 5",
        "Content-Length:",
        "Content-Length: 18446744073709551621",
        "Content-Length : 5",
        "Transfer-Encoding: identity",
        "Transfer-Encoding: xchunked",
        "Transfer-Encoding: \"chunked\"",
        "Transfer-Encoding: \x0bchunked",
        "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding: chunked, chunked",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: identity",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding:",
        "Transfer-Encoding\t: chunked",
        "Transfer-Encoding:\r\n chunked",
        " Transfer-Encoding: chunked",
        "X: a\rTransfer-Encoding: chunked",
        "X: a\0b",
        ": nameless",
        "Host: other",
    ] {
        let mut client = site.connect();
        client.write(format!("{PUT}{lines}\r\n\r\n0\r\n\r\n{HIDDEN}"));
        assert_eq!(client.read_message().unwrap().status(), 400, "{lines:?}");
        assert!(client.sees_close());
    }
    only_response(
        &site,
        "PUT /fcrepo/rest/a HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
    )
    .problem(400);
    assert!(fedora.take().is_empty());
}

#[test]
fn an_absolute_target_needs_a_host_header_and_the_scheme_of_http() {
    let fedora = Server::always(reply(200));
    let site = TestGateway::before(&fedora).start();
    for (head, status) in [
        ("GET http://h/fcrepo/rest/a HTTP/1.1", 400),
        ("GET ftp://h/fcrepo/rest/a HTTP/1.1\r\nHost: h", 400),
        ("GET HTTP://h/fcrepo/rest/a HTTP/1.1\r\nHost: h", 200),
        ("GET http://h/fcrepo/rest/a HTTP/1.0", 200),
    ] {
        let mut client = site.connect();
        client.write(format!("{head}\r\n\r\n"));
        assert_eq!(client.read_message().unwrap().status(), status, "{head}");
    }
}

#[test]
fn a_later_minor_version_is_served_as_http_1_1() {
    let fedora = Server::always(reply(201));
    let site = TestGateway::before(&fedora).start();
    let put = "PUT /fcrepo/rest/a HTTP/1.2\r\nHost: h\r\nContent-Length: 10\r\n\r\na HTTP/1.2";
    only_response(&site, put).expect(201);
    let seen = fedora.take_one();
    assert_eq!(seen.start, "PUT /fcrepo/rest/a HTTP/1.1");
    assert_eq!(seen.text(), "a HTTP/1.2");
}

#[test]
fn an_expectation_in_http_1_0_is_ignored() {
    let fedora = Server::always(reply(201));
    let site = TestGateway::before(&fedora).start();
    let mut client = site.connect();
    client
        .write("PUT /fcrepo/rest/a HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\na");
    client.read_message().unwrap().expect(201);
    let seen = fedora.take_one();
    assert_eq!(seen.header("expect"), None);
    assert_eq!(seen.text(), "a");
}

#[test]
fn a_length_beside_chunks_is_not_forwarded_and_ends_the_connection() {
    let origin = Server::always(reply(204));
    let site = TestGateway::before(&origin).start();
    let chunks = "2\r\nok\r\n0\r\n\r\n";
    for length in [0, 3, chunks.len(), chunks.len() + HIDDEN.len()] {
        for lines in [
            format!("Content-Length: {length}\r\nTransfer-Encoding: chunked"),
            format!(
                "Transfer-Encoding: chunked\r\nConnection: keep-alive\r\nContent-Length: {length}"
            ),
        ] {
            let response =
                only_response(&site, &format!("{PUT}{lines}\r\n\r\n{chunks}")).expect(204);
            assert_eq!(response.header("connection"), Some("close"), "{lines:?}");
            let seen = origin.take_one();
            assert_eq!(seen.header("content-length"), None, "{lines:?}");
            assert_eq!(
                seen.header("transfer-encoding"),
                Some("chunked"),
                "{lines:?}"
            );
            assert_eq!(seen.text(), "ok", "{lines:?}");
        }
    }
}

#[test]
fn a_bad_head_behind_a_good_request_is_refused_after_that_is_answered() {
    let site = TestGateway::before(&Server::always(reply(200).with_body(noise(500_000)))).start();
    let mut client = site.connect();
    client.write("GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\n\r\nGET /a b HTTP/1.1\r\n\r\n");
    assert_eq!(
        client.read_message().unwrap().expect(200).body,
        noise(500_000)
    );
    assert_contains(
        &client.read_message().unwrap().problem(400),
        "not valid HTTP",
    );
    assert!(client.read_head().is_err());
}

#[test]
fn a_coding_that_would_be_lost_on_the_way_is_refused() {
    let fedora = Fedora::new();
    let site = TestGateway::before(&fedora).start();
    let upload = request("PUT /fcrepo/rest/a")
        .with("Transfer-Encoding", "gzip, chunked")
        .with_body("1\r\nx\r\n0\r\n\r\n");
    site.send(upload).problem(501);
    assert!(fedora.take().is_empty());
}

#[test]
fn what_is_not_http_is_400_on_both_listeners() {
    let site = TestGateway::before(&Fedora::new()).start();
    for address in [site.gateway.address(), site.gateway.admin_address()] {
        for bytes in [
            &b"\x16\x03\x01\x02\x00\x01"[..],
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
            b"GET /fcrepo/rest\r\n\r\n",
            b"GET /a b HTTP/1.1\r\nHost: h\r\n\r\n",
            b"GET /\0 HTTP/1.1\r\nHost: h\r\n\r\n",
            b"HTTP/1.1 200 OK\r\n\r\n",
        ] {
            let mut client = RawConnection::connect(address);
            client.write(bytes);
            assert_contains(
                &client.read_message().unwrap().problem(400),
                "not valid HTTP",
            );
        }
    }
}

#[test]
fn a_body_with_a_bad_chunk_never_looks_whole() {
    let (fedora, service, long) = (
        Fedora::new(),
        Server::always(reply(204)),
        "x".repeat(20_000),
    );
    let validator = interceptor("owl:Thing", &service.url("/"), "");
    for site in [
        TestGateway::before(&fedora).start(),
        TestGateway::before(&fedora)
            .file("v.ttl", &validator)
            .start(),
    ] {
        for chunk in [
            "z\r\nx\r\n",
            "\r\n",
            "-1\r\nx\r\n",
            "+1\r\nx\r\n",
            "0x1\r\nx\r\n",
            " 1\r\nx\r\n",
            "1 1\r\nx\r\n",
            "10000000000000001\r\nx\r\n",
            "1\nx\r\n",
            "1\r\nx\n",
            "1\rx\r\n",
            "1;a\nb\r\nx\r\n",
            "1\r\nxx\r\n",
            &format!("1;{long}\r\nx\r\n"),
            "0\r\nX: a\n",
            &format!("0\r\n{}", "X: a\r\n".repeat(5_000)),
        ] {
            let upload =
                format!("{PUT}Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n{chunk}0\r\n\r\n");
            assert_contains(&only_response(&site, &upload).problem(400), "malformed");
        }
    }
    assert!(fedora.take_writes().is_empty() && service.take().is_empty());
}

#[test]
fn a_request_inside_a_body_stays_a_body() {
    let origin = Server::always(reply(200));
    let site = TestGateway::before(&origin).start();
    let (length, mut client) = (HIDDEN.len(), site.connect());
    for method in ["GET", "PUT", "DELETE"] {
        for rest in [
            format!("Content-Length: {length}\r\nContent-Length: 0{length}\r\n\r\n{HIDDEN}"),
            format!("Connection: Content-Length\r\nContent-Length: {length}\r\n\r\n{HIDDEN}"),
            format!(
                "Transfer-Encoding:\tCHUNKED \r\n\r\n0{length:X} ;a=b\r\n{HIDDEN}\r\n0\r\nApix-Forged: a\r\n\r\n"
            ),
        ] {
            client.write(format!(
                "{method} /fcrepo/rest/a HTTP/1.1\r\nHost: h\r\n{rest}"
            ));
            client.read_message().unwrap().expect(200);
            let seen = origin.take_one();
            assert_eq!(
                (seen.text().as_str(), seen.header("apix-forged")),
                (HIDDEN, None),
                "{method} {rest}"
            );
        }
    }
    // The gateway answers this one itself, without reading the body.
    client.write(format!(
        "PUT /nothing HTTP/1.1\r\nHost: h\r\nContent-Length: {length}\r\n\r\n"
    ));
    assert!(client.read_message().unwrap().status() >= 400);
    client.write(HIDDEN);
    assert!(client.read_head().is_err() && origin.take().is_empty());
}

#[test]
fn pipelined_requests_are_answered_in_order_however_their_bytes_are_split() {
    let origin = Server::new(|forwarded| {
        reply(200).with_body(format!("{} {}", forwarded.target(), forwarded.text()))
    });
    let site = TestGateway::before(&origin).start();
    let requests = "PUT /fcrepo/rest/1 HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\n\r\none\r\n\
        PUT /fcrepo/rest/2 HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nt\r\n2\r\nwo\r\n0\r\n\r\n\
        HEAD /fcrepo/rest/3 HTTP/1.1\r\nHost: h\r\n\r\n\
        GET /fcrepo/rest/4 HTTP/1.1\r\nHost: h\r\n\r\n";
    for step in [1, 7, 10_000] {
        let mut client = site.connect();
        for part in requests.repeat(3).as_bytes().chunks(step) {
            client.write(part);
            std::thread::yield_now();
        }
        for _ in 0..3 {
            assert_eq!(client.read_message().unwrap().text(), "/fcrepo/rest/1 one");
            assert_eq!(client.read_message().unwrap().text(), "/fcrepo/rest/2 two");
            client.read_head().unwrap().expect(200);
            assert_eq!(client.read_message().unwrap().text(), "/fcrepo/rest/4 ");
        }
    }
    only_response(
        &site,
        "GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n",
    )
    .expect(200);
}

#[test]
fn what_came_with_the_last_request_is_kept_while_the_connection_is_idle() {
    let origin = Server::new(|forwarded| reply(200).with_body(forwarded.target().to_owned()));
    let site = TestGateway::before(&origin).start();
    let first = "GET /fcrepo/rest/1 HTTP/1.1\r\nHost: h\r\n\r\n";
    let second = "\r\nGET /fcrepo/rest/2 HTTP/1.1\r\nHost: h\r\n\r\n";
    let mut client = site.connect();
    for early in [0, 1, 2, 3, 20, second.len() - 1] {
        client.write([first, &second[..early]].concat());
        assert_eq!(client.read_message().unwrap().text(), "/fcrepo/rest/1");
        assert!(client.is_silent_for(Duration::from_millis(100)));
        client.write(&second[early..]);
        assert_eq!(client.read_message().unwrap().text(), "/fcrepo/rest/2");
    }
}

#[test]
fn blank_lines_do_not_keep_an_idle_connection_open() {
    let site = TestGateway::before(&Server::always(reply(200)))
        .set("client-timeout", 0.3)
        .start();
    let mut client = site.connect();
    client.write("GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\n\r\n");
    client.read_message().unwrap().expect(200);
    wait_until(|| client.try_write("\r\n").is_err());
}

#[test]
fn a_client_that_never_reads_holds_back_the_origin_and_is_then_cut_off() {
    let (sender, sent) = mpsc::channel();
    let origin = Server::raw(move |mut connection| {
        connection.read_head().unwrap();
        connection.write("HTTP/1.1 200 OK\r\n\r\n");
        let mebibyte = vec![0; 1 << 20];
        sender
            .send(
                (0..200)
                    .take_while(|_| connection.try_write(&mebibyte).is_ok())
                    .count(),
            )
            .unwrap();
    });
    let site = TestGateway::before(&origin)
        .set("client-timeout", 0.5)
        .start();
    let mut client = site.connect();
    client.write("GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\n\r\n");
    // No more than the sockets' buffers hold.
    assert!(sent.recv_timeout(Duration::from_secs(30)).unwrap() < 100);
    assert!(client.read_message().is_err());
}

#[test]
fn a_client_that_only_asks_and_never_reads_is_cut_off() {
    let site = TestGateway::before(&Server::always(reply(200).with_body(noise(100_000))))
        .set("client-timeout", 0.5)
        .start();
    let (mut client, requests) = (
        site.connect(),
        "GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\n\r\n".repeat(1000),
    );
    wait_until(|| client.try_write(&requests).is_err());
}

#[test]
fn a_client_that_stops_sending_after_a_whole_request_gets_its_answer() {
    let origin = Server::new(|request| {
        std::thread::sleep(Duration::from_millis(250));
        reply(200).with_body([request.body.clone(), noise(3_000_000)].concat())
    });
    let site = TestGateway::before(&origin).start();
    for (line, body) in [
        ("GET /fcrepo/rest", 0),
        ("PUT /fcrepo/rest/a", 5),
        ("PUT /fcrepo/rest/a", 500_000),
    ] {
        let mut client = site.connect();
        client
            .write_message(
                &request(line).with("Host", "h").with_body(noise(body)),
                true,
            )
            .unwrap();
        client.stop_sending();
        let response = client.read_message().unwrap();
        assert_eq!(
            (&*response.start, response.body.len()),
            ("HTTP/1.1 200 Whatever", body + 3_000_000)
        );
        assert!(client.sees_close());
    }
}

#[test]
fn many_slow_clients_delay_no_other() {
    let site = TestGateway::before(&Fedora::new())
        .set("head-timeout", 600)
        .start();
    let starts = [
        "",
        "GET /fcrepo",
        &format!("{PUT}Content-Length: 9\r\n\r\nhalf"),
    ];
    let slow: Vec<RawConnection> = (starts.iter().cycle().take(90))
        .map(|start| {
            let mut client = site.connect();
            client.write(start);
            client
        })
        .collect();
    site.send(request("PUT /fcrepo/rest/a").with_body("whole"))
        .expect(201);
    slow.into_iter().for_each(RawConnection::reset);
    site.get("/fcrepo/rest").expect(200);
}
