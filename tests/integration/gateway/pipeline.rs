//! Order, levels and error stages: the examples of httphooks and Ballerina, and their known faults.

use super::chain::*;
use crate::support::*;

fn terminal() -> Message {
    reply(200).with("Apix-Modality", "terminal")
}

fn resume() -> Message {
    reply(200).with("Apix-Modality", "intercept; error; resume")
}

#[test]
fn ballerinas_filter_example() {
    let list = [IN, IN, OUT, IN, OUT];
    assert_order(&list, &[], "0 1 3 fedora 4 2", 200);
    assert_order(&list, &[("3", terminal())], "0 1 3 2", 200);
}

#[test]
fn ballerinas_interceptor_example() {
    let list = [OUT, IN, IN, OUT, IN, "ax:Response, ax:RequestError"];
    assert_order(&list, &[], "1 2 4 fedora 5 3 0", 200);
    assert_order(
        &list,
        &[("2", reply(500)), ("5/error", resume())],
        "1 2 5 fedora 5 3 0",
        200,
    );
}

#[test]
fn ballerinas_example_with_both_error_stages() {
    let list = [OUT_ERROR, IN, OUT, IN, IN_ERROR, IN, OUT];
    assert_order(&list, &[], "1 3 5 fedora 6 2", 200);
    assert_order(&list, &[("3", terminal())], "1 3 2", 200);
    assert_order(
        &list,
        &[("1", reply(500)), ("4", resume())],
        "1 4 5 fedora 6 2",
        200,
    );
    assert_order(&list, &[("fedora", reply(500))], "1 3 5 fedora 0", 500);
}

#[test]
fn the_gateway_level_wraps_the_resource_level_and_every_other_request() {
    let chain = Chain::new(
        &[
            "ax:Request, ax:Response, ax:ResponseError",
            "ax:Request, ax:Response, ax:ResponseError ; ax:level ax:Gateway",
        ],
        &[],
    );
    chain.site.register(
        "service",
        &exposed(
            "owl:Thing",
            "s",
            &chain.service.url("/exposed"),
            "ax:public true ;",
        ),
    );
    for (target, calls, status) in [
        ("/fcrepo/rest/a", "1 0 fedora 0 1", 200),
        ("/fcrepo/static/a", "1 fedora 1", 200),
        ("/discovery/a", "1 fedora 1", 200),
        ("/services/a/s", "1 exposed 1", 200),
        ("/nowhere", "1 1", 404),
        ("/fcrepo/rest/a//b", "1 1", 400),
        ("/fcrepo/rest/a/_hooks/route", "", 401),
    ] {
        assert_eq!(
            (chain.site.get(target).status(), &*chain.calls()),
            (status, calls),
            "{target}"
        );
    }
}

#[test]
fn httphooks_responders_replace_keep_or_stop() {
    let (list, replace) = (
        [
            IN,
            IN,
            "ax:Response ; ax:onFailure ax:Reject ; ax:order -1",
            ORIGIN,
        ],
        |text| reply(200).with_body(text),
    );
    let chain = Chain::new(
        &list,
        &[
            ("0", replace("normalised")),
            ("3", replace("made")),
            ("2", replace("enhanced")),
        ],
    );
    assert_eq!(chain.post().text(), "enhanced");
    let seen: Vec<_> = chain
        .service
        .take()
        .iter()
        .map(|call| format!("{} {}", call.target(), call.text()))
        .collect();
    assert_eq!(
        seen,
        ["/0 request", "/1 normalised", "/3 normalised", "/2 made"]
    );

    assert_order(&list, &[("0", reply(400))], "0", 400);
    assert_order(
        &[OUT, "ax:Response ; ax:onFailure ax:Reject"],
        &[("1", reply(409))],
        "fedora 1",
        409,
    );
}

#[test]
fn an_entry_that_was_jumped_over_does_not_run_after_a_resume() {
    assert_order(
        &[IN, IN, IN_ERROR, IN],
        &[("0", reply(500)), ("2", resume())],
        "0 2 3 fedora",
        200,
    );
}

#[test]
fn an_entry_out_of_scope_does_not_hide_the_response_stage_after_it() {
    assert_order(
        &[
            "ax:Request ; ax:path '/other'",
            OUT,
            "ax:Request ; ax:method 'GET'",
            OUT,
        ],
        &[],
        "fedora 3 1",
        200,
    );
}

#[test]
fn a_failure_on_the_way_in_does_not_reach_an_error_stage_that_was_never_passed() {
    assert_order(
        &[OUT_ERROR, "ax:Request, ax:ResponseError", OUT_ERROR],
        &[("1", reply(503))],
        "1 0",
        503,
    );
}

#[test]
fn an_empty_reply_on_the_way_out_keeps_the_answer_and_the_chain() {
    let chain = Chain::new(&[OUT, OUT], &[("1", reply(204))]);
    assert_eq!(
        (&*chain.post().expect(200).text(), &*chain.calls()),
        ("original", "fedora 1 0")
    );
}

#[test]
fn only_resume_lets_a_failed_request_go_on() {
    let list = [IN, IN_ERROR, IN_ERROR];
    let with = |first: Message, second: Message| {
        order(&list, &[("0", reply(500)), ("1", first), ("2", second)])
    };
    assert_eq!(with(reply(200), reply(204)), ("0 1 2".into(), 500));
    assert_eq!(with(reply(503), resume()), ("0 1 2 fedora".into(), 200));
    assert_eq!(
        with(reply(503).with("Apix-Modality", "resume"), reply(503)),
        ("0 1 2".into(), 500)
    );
    assert_eq!(with(reply(429), resume()), ("0 1".into(), 429));
    // A refusal is an answer, not a failure.
    assert_order(&list, &[("0", reply(422)), ("1", resume())], "0", 422);
}

#[test]
fn error_stages_are_told_what_failed() {
    let chain = Chain::new(
        &[
            "ax:ResponseError ; ax:level ax:Gateway",
            "ax:Request ; ax:method 'POST'",
            IN_ERROR,
        ],
        &[("1", reply(500)), ("fedora", reply(410).with_body("gone"))],
    );
    let told = |call: &Message| {
        ["apix-modality", "apix-status", "apix-error"]
            .map(|name| call.header(name).unwrap())
            .join(" | ")
    };
    chain.post();
    let calls = chain.service.take();
    assert_eq!(
        told(&calls[1]),
        "intercept; error | 500 | extension 1: its service answered 500 Internal Server Error"
    );
    assert_eq!(
        (told(&calls[2]), calls[1].text()),
        (told(&calls[1]), "request".into())
    );

    chain.site.get("/fcrepo/rest/a");
    let last = chain.service.take().pop().unwrap();
    assert_eq!(
        (&*told(&last), &*last.text()),
        (
            "intercept; error | 410 | the repository answered 410 Gone",
            "gone"
        )
    );
    chain.site.get("/services/é");
    assert_eq!(
        told(&chain.service.take_one()),
        "intercept; error | 404 | no extension exposes a service at this path"
    );
}

#[test]
fn an_error_stage_can_mend_the_gateways_own_error() {
    let (dead, service) = (
        DeadPort::new(),
        Server::always(
            reply(200)
                .with("Apix-Status", 200)
                .with("Content-Type", "text/plain")
                .with_body("later"),
        ),
    );
    let site = TestGatewayBuilder::new(&dead.url("/fcrepo/rest")).start();
    site.register(
        "sorry",
        &interceptor(
            "owl:Thing",
            &service.url("/"),
            "ax:stage ax:ResponseError ;",
        ),
    );
    assert_eq!(site.get("/fcrepo/rest/a").expect(200).text(), "later");
    assert_eq!(
        service.take_one().header("apix-error"),
        Some(
            "the repository cannot be reached; see that it is running, and that --repository is its URL"
        )
    );
    // A lookup that fails leaves no resource level.
    site.register("bound", &interceptor("ex:Map", &service.url("/"), ""));
    site.get("/fcrepo/rest/a").problem(502);
}

#[test]
fn with_reject_on_the_way_out_nothing_of_the_original_reaches_the_client() {
    let (fedora, dead, silent) = (
        Fedora::new(),
        DeadPort::new(),
        Server::raw(|mut connection| _ = connection.sees_close()),
    );
    fedora.binary("/file", "text/plain", "secret ".repeat(100_000));
    let site = TestGateway::before(&fedora).start();
    for (endpoint, status) in [
        (dead.url("/"), 502),
        (silent.url("/"), 504),
        (Server::always(reply(404)).url("/"), 404),
    ] {
        for send_body in [true, false] {
            let rules = format!(
                "ax:stage ax:Response ; ax:onFailure ax:Reject ; ax:timeout {} ; ax:sendBody {send_body} ;",
                if status == 504 { 0.1 } else { 30.0 }
            );
            let response = site
                .register("x", &interceptor("owl:Thing", &endpoint, &rules))
                .get("/fcrepo/rest/file")
                .expect(status);
            assert!(!response.text().contains("secret") && response.header("etag").is_none());
        }
    }
}

#[test]
fn a_skipped_entry_is_as_if_absent() {
    assert_order(
        &[
            "ax:Request, ax:Response ; ax:onFailure ax:Skip",
            IN_ERROR,
            IN,
        ],
        &[("0", reply(500))],
        "0 2 fedora",
        200,
    );
}

#[test]
fn a_replacement_that_breaks_off_is_a_failure_like_any_other() {
    let half = Server::raw(|mut connection| {
        connection.read_message().unwrap();
        connection.write("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nhalf");
    });
    let site = TestGateway::before(&Server::new(|asked| {
        reply(200).with_body(asked.body.clone())
    }))
    .start();
    let put = |rules: &str| {
        site.register("x", &interceptor("owl:Thing", &half.url("/"), rules))
            .send(request("PUT /fcrepo/rest/a").with_body("whole"))
    };
    assert_eq!(put("ax:onFailure ax:Skip ;").text(), "whole");
    assert_contains(
        &put("").problem(502),
        "extension x: an upstream's answer was cut short",
    );
}

#[test]
fn without_the_body_both_directions_still_stream() {
    let (service, origin) = (
        Server::always(reply(204).with("X-Seen", "1")),
        Server::new(|asked| reply(200).with_body(asked.body.clone())),
    );
    let site = TestGateway::before(&origin)
        .set("max-spooled-body", 1)
        .start();
    site.register(
        "out-of-scope",
        &interceptor("owl:Thing", &service.url("/"), "ax:path '/other' ;"),
    );
    let upload = || {
        site.send(
            request("PUT /fcrepo/rest/a")
                .with("Range", "bytes=0-")
                .with_body(noise(100_000)),
        )
        .expect(200)
    };
    assert!(upload().body == noise(100_000) && service.take().is_empty());

    site.register(
        "x",
        &interceptor("owl:Thing", &service.url("/"), "ax:sendBody false ;"),
    );
    let response = upload();
    assert!(response.body == noise(100_000) && response.header("x-seen").is_some());
    assert_eq!(
        service
            .take()
            .iter()
            .map(|call| call.body.len())
            .collect::<Vec<_>>(),
        [0, 0]
    );
    assert_eq!(origin.take()[1].header("range"), Some("bytes=0-"));
}

#[test]
fn after_and_before_beat_order_which_beats_name() {
    let rules = [
        "ax:after '3'",
        "ax:order 5",
        "ax:order -5",
        "ax:order 1",
        "ax:order 9 ; ax:before '1'",
        "ax:order 99 ; ax:level ax:Gateway",
        "ax:order 0",
    ];
    assert_order(
        &rules
            .map(|rule| format!("{IN} ; {rule}"))
            .each_ref()
            .map(String::as_str),
        &[],
        "5 2 6 3 0 4 1 fedora",
        200,
    );
}

#[test]
fn a_cycle_of_positions_is_refused_and_a_pointless_one_is_a_warning() {
    let site = TestGateway::before(&Fedora::new()).start();
    let placed = |rule: &str| {
        interceptor(
            "owl:Thing",
            "http://127.0.0.1:1/",
            &format!("ax:stage ax:Request ; {rule} ;"),
        )
    };
    let warnings = || site.admin(request("GET /registry/extensions")).text();
    site.register("a", &placed("ax:before 'b'"));
    assert_contains(&warnings(), "no extension is named b");
    site.register("b", &placed("ax:before 'c'"))
        .register("outer", &placed("ax:level ax:Gateway ; ax:after 'a'"));
    assert_contains(&warnings(), "the gateway level is always first");
    assert_contains(
        &site
            .put("extensions/c", &placed("ax:before 'a'"))
            .problem(409),
        "a -> b -> c -> a",
    );
    assert_contains(
        &site
            .put("extensions/c", &placed("ax:after 'c'"))
            .problem(409),
        "c -> c",
    );
    let own = interceptor("owl:Thing", &site.url("/anywhere"), "ax:level ax:Gateway ;");
    assert_contains(&site.put("extensions/own", &own).problem(409), "own -> own");
}

#[test]
fn context_reaches_an_exposed_service_and_comes_back_but_is_bounded() {
    let set = |pairs: &[(&str, &str)]| {
        pairs.iter().fold(reply(200), |reply, (key, value)| {
            reply.with(&format!("Apix-Context-{key}"), value)
        })
    };
    let replies = [
        ("0/incoming", set(&[("User", "ann"), ("Temp", "1")])),
        ("1", set(&[("Temp", "")])),
        ("exposed", set(&[("Cost", "3")])),
    ];
    let chain = Chain::new(
        &[
            "ax:Request, ax:Response ; ax:level ax:Gateway",
            "ax:Request ; ax:level ax:Gateway",
        ],
        &replies,
    );
    chain.site.register(
        "s",
        &exposed(
            "owl:Thing",
            "s",
            &chain.service.url("/exposed"),
            "ax:public true ;",
        ),
    );
    let response = chain
        .site
        .send(request("GET /services/a/s").with("Apix-Context-Cost", "spoofed"));
    let context = |message: &Message| {
        ["user", "temp", "cost"]
            .map(|key| {
                message
                    .header(&format!("apix-context-{key}"))
                    .unwrap_or("-")
            })
            .join(" ")
    };
    assert_eq!(
        chain
            .service
            .take()
            .iter()
            .chain([&response])
            .map(context)
            .collect::<Vec<_>>(),
        ["- - -", "ann 1 -", "ann - -", "ann - 3", "- - -"]
    );

    let many = (0..33).fold(reply(200), |reply, n| {
        reply.with(&format!("Apix-Context-{n}"), n)
    });
    for excess in [many, set(&[("Big", &"x".repeat(9_000))])] {
        assert_contains(
            &Chain::new(&[IN], &[("0", excess)]).post().problem(502),
            "more context than",
        );
    }
}

#[test]
fn credentials_that_the_gateway_level_sets_are_the_ones_that_are_checked() {
    let (fedora, login, service) = (
        Fedora::new(),
        Server::always(reply(204).with("Authorization", "staff")),
        Server::always(reply(200)),
    );
    fedora
        .container("/closed", "")
        .restrict("/closed", &["staff"]);
    let site = TestGateway::before(&fedora)
        .file(
            "s.ttl",
            &exposed("ldp:Container", "s", &service.url("/"), ""),
        )
        .start();
    site.register(
        "login",
        &interceptor(
            "owl:Thing",
            &login.url("/"),
            "ax:level ax:Gateway ; ax:stage ax:Request ; ax:headerFilter 'x-key: k' ;",
        ),
    );
    site.send(request("GET /services/closed/s").with("X-Key", "k"))
        .expect(200);
    site.get("/services/closed/s").problem(401);
}
