//! The error type in `Proxy-Status` for each way in which an upstream can fail (RFC 9209).

use std::io::Read;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

use crate::support::*;

const OK: &str = "HTTP/1.1 200 OK\r\n";

#[track_caller]
fn assert_error(response: Message, status: u16, error_type: &str) {
    assert_eq!(
        response.header("proxy-status"),
        Some(&*format!("apix; error={error_type}")),
        "{}",
        response.text()
    );
    response.problem(status);
}

/// Calls the URL as the repository, as that of a lookup, and as a route, a service and a service to
/// load.
#[track_caller]
fn assert_502_in_each_role(url: &str, error_type: &str) {
    let site = TestGatewayBuilder::new(&format!("{url}fcrepo/rest")).start();
    assert_error(site.get("/fcrepo/rest/a"), 502, error_type);
    assert_error(site.get("/discovery/a"), 502, error_type);

    let site = TestGateway::before(&Fedora::new()).start();
    site.route("/routed", json!({ "destination": url }))
        .register("s", &exposed("owl:Thing", "s", url, ""));
    assert_error(site.get("/routed"), 502, error_type);
    assert_error(site.get("/services/s"), 502, error_type);
    assert_error(site.load(url), 502, error_type);
}

/// Sends these bytes once the gateway has sent any, and waits for it to hang up.
fn saying(bytes: impl Into<Vec<u8>>) -> Server {
    let bytes = bytes.into();
    Server::raw(move |mut connection| {
        connection.is_silent_for(Duration::from_secs(30));
        let _ = connection.try_write(&bytes);
        connection.sees_close();
    })
}

fn hanging_up_after(bytes: String) -> Server {
    Server::raw(move |mut connection| {
        if connection.read_message().is_ok() {
            connection.write(&bytes);
        }
    })
}

fn silent() -> Server {
    let held = Mutex::new(Vec::new());
    Server::raw(move |connection| held.lock().unwrap().push(connection))
}

fn https(server: &Server) -> String {
    format!("https://{}/", server.address)
}

/// Returns the URL of a server whose certificate no authority has signed.
#[expect(deprecated, reason = "the gateway is built with ring")]
fn self_signed() -> String {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivateKeyDer::try_from(issued.signing_key.serialize_der()).unwrap();
    let config = ServerConfig::builder()
        .with_no_client_auth()
        .with_single_cert(vec![issued.cert.der().clone()], key);
    let config = Arc::new(config.unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let connection = ServerConnection::new(config.clone()).unwrap();
            let _ = StreamOwned::new(connection, socket).read(&mut [0]);
        }
    });
    url
}

#[test]
fn a_connection_that_cannot_be_made() {
    let dead = DeadPort::new();
    assert_502_in_each_role(&dead.url("/"), "connection_refused");
    // A label of this length does not fit in a DNS query, so none is sent.
    assert_502_in_each_role(&format!("http://{}.invalid/", "a".repeat(70)), "dns_error");
}

#[test]
fn a_tls_handshake_that_fails() {
    let plain = saying("HTTP/1.1 400 Bad Request\r\n\r\n");
    assert_502_in_each_role(&https(&plain), "tls_protocol_error");
    let closing = Server::raw(|mut connection| {
        connection.is_silent_for(Duration::from_secs(30));
    });
    assert_502_in_each_role(&https(&closing), "tls_protocol_error");
    let handshake_failure = saying(*b"\x15\x03\x03\0\x02\x02\x28");
    assert_502_in_each_role(&https(&handshake_failure), "tls_alert_received");
    assert_502_in_each_role(&self_signed(), "tls_certificate_error");
}

#[test]
fn a_head_that_is_missing_or_wrong() {
    for start in ["", "HTTP/1.1 200 OK\r\nX: "] {
        let closing = hanging_up_after(start.to_owned());
        assert_502_in_each_role(&closing.url("/"), "connection_terminated");
    }
    for (head, error_type) in [
        ("SSH-2.0-OpenSSH_9.6\r\n".to_owned(), "http_protocol_error"),
        (format!("{OK}No colon\r\n\r\n"), "http_protocol_error"),
        (
            format!("{OK}X: {}", "x".repeat(600_000)),
            "http_response_header_section_size",
        ),
        (
            format!("{OK}{}\r\n", "X: x\r\n".repeat(1001)),
            "http_response_header_section_size",
        ),
    ] {
        assert_502_in_each_role(&saying(head).url("/"), error_type);
    }
    for (head, error_type) in [
        (
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: other\r\n\r\n".to_owned(),
            "http_protocol_error",
        ),
        (
            format!("HTTP/1.1 103 Early Hints\r\nX: {:10000}\r\n\r\n", 0).repeat(250),
            "http_protocol_error",
        ),
        (
            format!("{OK}Content-Length: -1\r\n\r\n"),
            "http_protocol_error",
        ),
        (
            format!("{OK}Transfer-Encoding: gzip\r\n\r\n"),
            "http_response_transfer_coding",
        ),
    ] {
        let site = TestGateway::before(&saying(head)).start();
        assert_error(site.get("/fcrepo/rest/a"), 502, error_type);
    }
}

/// A body that streams to the client can only be broken off. These are read by a handler.
#[test]
fn a_body_that_cannot_be_read() {
    let site = TestGateway::before(&Fedora::new())
        .set("max-handler-body", 100)
        .start();
    let half = format!("{OK}Content-Length: 9\r\n\r\nhalf");
    let bad_chunk = format!("{OK}Transfer-Encoding: chunked\r\n\r\nz\r\n");
    let large = Server::always(reply(200).with_body(noise(101)));
    for (upstream, status, error_type) in [
        (
            hanging_up_after(half.clone()),
            502,
            "http_response_incomplete",
        ),
        (saying(bad_chunk), 502, "http_response_transfer_coding"),
        (large, 502, "http_response_body_size"),
        (saying(half), 504, "connection_read_timeout"),
    ] {
        let steps = format!(
            "x-request-handler: [{{a: {{request: {{uri: '{}'}}}}}}, \
             {{b: {{return: {{body: 'it is {{{{a.body}}}}'}}}}}}]",
            upstream.url("/")
        );
        site.register("h", &(handler(&steps) + " <> ax:timeout 1 ."));
        assert_error(site.get("/services//h"), status, error_type);
    }
}

#[test]
fn each_wait_has_a_timeout_of_its_own() {
    let start = |url: String| {
        TestGatewayBuilder::new(&format!("{url}fcrepo/rest"))
            .set("repository-timeout", 0.5)
            .start()
    };
    let upstream = silent();
    let site = start(https(&upstream));
    assert_error(site.get("/fcrepo/rest"), 502, "connection_timeout");

    let site = start(upstream.url("/"));
    assert_error(site.get("/fcrepo/rest"), 504, "http_response_timeout");
    let (mut client, part) = (site.connect(), vec![0; 1 << 20]);
    client.write("PUT /fcrepo/rest/a HTTP/1.1\r\nHost: h\r\nContent-Length: 9000000000\r\n\r\n");
    wait_until(|| {
        client.write(&part);
        !client.is_silent_for(Duration::from_millis(1))
    });
    let response = client.read_message().unwrap();
    assert_error(response, 504, "connection_write_timeout");
}

#[test]
fn a_service_that_is_full_or_has_no_instance() {
    let (sender, connections) = std::sync::mpsc::channel();
    let service = Server::raw(move |connection| sender.send(connection).unwrap());
    let site = TestGateway::before(&Fedora::new()).start();
    let limits = "<#service> ax:concurrency 1 ; ax:maxWaiting 0 .";
    site.register(
        "s",
        &(exposed("owl:Thing", "s", &service.url("/"), "") + limits),
    );
    let mut first = site.connect();
    first.write("GET /services/s HTTP/1.1\r\nHost: h\r\n\r\n");
    let _held = connections.recv_timeout(Duration::from_secs(30)).unwrap();
    assert_error(site.get("/services/s"), 503, "connection_limit_reached");

    site.register(
        "t",
        "<> a apix:Extension ; apix:bindsTo owl:Thing ; apix:exposesService ex:T ; apix:exposesServiceAt 't' .",
    );
    assert_error(site.get("/services/t"), 503, "destination_unavailable");
}

#[test]
fn an_upstream_that_answers_is_not_said_to_have_refused_the_connection() {
    let site = TestGateway::before(&Fedora::new()).start();
    let response = site.load(&Server::always(reply(404)).url("/"));
    assert_error(response, 502, "proxy_internal_response");
}
