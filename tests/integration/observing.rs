//! Metrics, logs and traces.

use crate::support::*;

#[test]
fn metrics_count_by_names_from_the_registry_and_never_by_a_clients() {
    let (fedora, service) =
        (Fedora::new(), Server::new(|seen| reply(if seen.target().contains("fail") { 500 } else { 200 })));
    let site = Site::before(&fedora).start();
    site.register("view", &exposed("ldp:Container", "view", &service.url("/"), "").replace("<#service>", "ex:Viewer"));
    site.register("index", &interceptor("owl:Thing", &service.url("/"), "a ax:Listener ;"));
    let metrics = || request("GET /metrics").send(site.gateway.admin_address()).expect(200).text();
    let series = |text: &str| text.lines().map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect::<Vec<_>>();
    let before = metrics();

    for line in
        ["GET /services/view", "GET /services/view/fail", "BREW /fcrepo/rest/secret", "GET /secret", "GET /discovery/"]
    {
        site.send(request(line).with("Host", "secret"));
    }
    site.drain();
    let after = metrics();
    assert_eq!(series(&before), series(&after));
    for line in [
        r#"apix_requests_total{class="service",status="2xx"} 1"#,
        r#"apix_requests_total{class="service",status="5xx"} 1"#,
        r#"apix_requests_total{class="other",status="4xx"} 1"#,
        r#"apix_request_duration_seconds_count{class="discovery"} 1"#,
        r#"apix_extension_duration_seconds_count{extension="view"} 2"#,
        r#"apix_service_failures_total{service="http://example.org/Viewer"} 1"#,
        r#"apix_cache_requests_total{cache="binding",result="hit"} 1"#,
        r#"apix_queue_delivered_total{queue="index"} 1"#,
    ] {
        assert_contains(&after, &format!("{line}\n"));
    }
}

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

#[test]
fn a_trace_is_continued_to_the_repository_and_to_services() {
    let (fedora, service) = (Fedora::new(), Server::always(reply(200)));
    let site = Site::before(&fedora).set("cache-lifetime", 0).start();
    site.register("check", &interceptor("ldp:Container", &service.url("/"), ""));
    site.register("view", &exposed("ldp:Container", "view", &service.url("/"), ""));
    let parent = format!("00-{TRACE}-00f067aa0ba902b7-01");
    for path in ["/fcrepo/rest/", "/services/view"] {
        site.send(request(&format!("GET {path}")).with("traceparent", &parent).with("tracestate", "a=1")).expect(200);
        let seen = [fedora.take(), service.take()].concat();
        let own = seen[0].header("traceparent").unwrap();
        assert!(seen.len() > 1 && own != parent && own.starts_with(&format!("00-{TRACE}-")) && own.ends_with("-01"));
        assert!(
            seen.iter().all(|call| (call.header("traceparent"), call.header("tracestate")) == (Some(own), Some("a=1"))),
            "{seen:?}"
        );
    }
    site.send(request("GET /fcrepo/rest/").with("traceparent", "00-nonsense").with("tracestate", "a=1")).expect(200);
    assert!(fedora.take().iter().all(|call| call.header("traceparent").or(call.header("tracestate")).is_none()));
}

#[test]
fn the_log_has_the_trace_and_no_secret_even_when_things_fail() {
    let (fedora, folder, dead) = (Fedora::new(), Folder::new(), DeadPort::new());
    folder.write("registry/check.ttl", turtle(&interceptor("ldp:Container", &dead.url("/?key=hunter2"), "")));
    let secrets = "APIX_LOG_LEVEL=debug APIX_ADMIN_TOKEN=hunter2 APIX_REPOSITORY_AUTH=hunter2";
    let process = folder
        .start(&format!("{secrets} serve --data data --registry registry --repository {}", fedora.url("/fcrepo/rest")));
    let asking =
        request("GET /fcrepo/rest/?token=hunter2").with("Authorization", "Bearer hunter2").with("Cookie", "a=hunter2");
    asking.with("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-01")).send(process.address).problem(502);
    let mut log = Vec::new();
    wait_until(|| {
        log.extend(process.log_so_far());
        log.iter().any(|line| line.contains(TRACE))
    });
    assert!(log.len() > 1 && !log.concat().contains("hunter2"), "{log:#?}");
}
