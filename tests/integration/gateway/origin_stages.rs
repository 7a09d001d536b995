//! Stages that answer in place of Fedora.

use std::sync::{Arc, Barrier};

use super::chain::*;
use crate::support::*;

#[test]
fn one_origin_stage_answers_in_place_of_fedora() {
    let chain = Chain::new(
        &[OUT, "ax:Origin, ax:Response ; ax:public true", OUT],
        &[("1", reply(201).with_body("mine"))],
    );
    assert_eq!(chain.post().expect(201).text(), "mine");
    let calls = chain.service.take();
    assert_eq!(
        calls.iter().map(Chain::name).collect::<Vec<_>>(),
        ["1", "2", "0"]
    );
    assert_eq!(
        (
            calls[0].method(),
            calls[0].header("apix-modality"),
            &*calls[0].text()
        ),
        ("POST", Some("respond"), "request")
    );

    assert_order(&[OUT_ERROR, ORIGIN], &[("1", reply(500))], "1 0", 500);
    let fallback = Chain::new(
        &["ax:Origin ; ax:public true ; ax:onFailure ax:Skip"],
        &[("0", reply(500))],
    );
    assert_eq!(
        (
            &*fallback.post().text(),
            &*fallback.service.take()[1].text()
        ),
        ("original", "request")
    );
}

#[test]
fn several_origin_stages_run_in_parallel_and_give_one_multipart_answer() {
    let together = Arc::new(Barrier::new(2));
    let service = Server::new(move |call| {
        together.wait();
        match call.target() {
            "/a" => reply(201)
                .with("Location", "/made")
                .with("Apix-Context-Secret", "x")
                .with("Authorization", "echoed")
                .with_body(call.body.clone()),
            _ => reply(404)
                .with("Transfer-Encoding", "chunked")
                .with_body("2\r\nno\r\n0\r\n\r\n"),
        }
    });
    let site = TestGateway::before(&Fedora::new()).start();
    for name in ["b", "a"] {
        site.register(
            name,
            &interceptor(
                "owl:Thing",
                &service.url(&format!("/{name}")),
                "ax:stage ax:Origin ;",
            ),
        );
    }
    let response = site
        .send(request("POST /fcrepo/rest").with_body("data"))
        .expect(202);
    let boundary = response
        .header("content-type")
        .unwrap()
        .strip_prefix("multipart/mixed; boundary=")
        .unwrap();
    let opening = format!(
        "--{boundary}\r\nContent-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n\r\n"
    );
    let text = response.text();
    let parts: Vec<&str> = text
        .strip_suffix(&format!("--{boundary}--\r\n"))
        .unwrap()
        .split(&opening)
        .collect();
    assert_eq!(
        parts,
        [
            "",
            "HTTP/1.1 201 Created\r\nLocation: /made\r\nContent-Length: 4\r\n\r\ndata\r\n",
            "HTTP/1.1 404 Not Found\r\nContent-Length: 2\r\n\r\nno\r\n"
        ]
    );
}

#[test]
fn an_origin_stage_needs_read_access_to_what_the_request_binds_on() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(200)));
    fedora
        .container("/closed", "")
        .restrict("/closed", &["staff"])
        .fixed("/deleted", reply(410));
    let site = TestGateway::before(&fedora).start();
    let status = |line: &str, who: &str| {
        site.send(request(&line.replace(' ', " /fcrepo/rest")).with("Authorization", who))
            .status()
    };
    let lines = [
        "GET /closed",
        "GET /closed/fcr:metadata",
        "PUT /closed/new/deeper",
        "GET /missing",
        "GET /deleted",
    ];
    site.register(
        "x",
        &interceptor("owl:Thing", &service.url("/"), "ax:stage ax:Origin ;"),
    );
    assert_eq!(
        lines.map(|line| status(line, "stranger")),
        [403, 403, 403, 200, 200]
    );
    assert_eq!(lines.map(|line| status(line, "staff")), [200; 5]);
    site.register(
        "x",
        &interceptor(
            "owl:Thing",
            &service.url("/"),
            "ax:stage ax:Origin ; ax:public true ;",
        ),
    );
    assert_eq!(lines.map(|line| status(line, "stranger")), [200; 5]);
}

#[test]
fn a_gateway_level_origin_serves_an_unknown_path_but_overrules_no_check() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(200)));
    fedora.fixed("/broken", reply(500)).restrict("/closed", &[]);
    let site = TestGateway::before(&fedora).start();
    site.register(
        "x",
        &interceptor(
            "owl:Thing",
            &service.url("/"),
            "ax:stage ax:Origin ; ax:level ax:Gateway ; ax:public true ;",
        ),
    );
    site.register("validator", &interceptor("ex:Map", &service.url("/"), ""));
    let targets = [
        "/robots.txt",
        "/fcrepo/rest/broken",
        "/fcrepo/rest/../a",
        "/discovery/closed",
    ];
    assert_eq!(
        targets.map(|target| site.get(target).status()),
        [200, 502, 400, 401]
    );
    assert_eq!(service.take_one().header("apix-ldp-resource"), None);
    site.register(
        "x",
        &interceptor(
            "owl:Thing",
            &service.url("/"),
            "ax:stage ax:Origin ; ax:level ax:Gateway ;",
        ),
    );
    site.send(request("POST /discovery/closed")).problem(401);
}
