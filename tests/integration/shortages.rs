//! The machine runs out of disk or file descriptors. Resource limits on the running binary stand in for both.

use rustix::process::{Resource, getrlimit};

use crate::support::*;

const GET: &str = "GET /fcrepo/rest HTTP/1.1\r\nHost: h\r\n\r\n";

fn serve(folder: &Folder, fedora: &Fedora) -> Process {
    let repository = fedora.url("/fcrepo/rest");
    folder.start(&format!(
        "APIX_ADMIN_TOKEN=token serve --data data --registry registry --workers 1 --repository {repository}"
    ))
}

#[test]
fn a_full_disk_refuses_only_what_must_be_stored_and_nothing_is_half_done() {
    let (fedora, service, folder) = (Fedora::new(), Server::always(reply(204)), Folder::new().on_sqlite());
    folder.write("registry/v.ttl", turtle(&interceptor("owl:Thing", &service.url("/"), "ax:method 'POST' ;")));
    let gateway = serve(&folder, &fedora);
    let admin = |message: Message| message.with("Authorization", "Bearer token").send(gateway.admin);
    let listener = format!(r#"{{"destination": "{}", "methods": ["PUT"]}}"#, service.url("/"));
    admin(request("PUT /fcrepo/rest/heard/_hooks/listeners/http/a").carrying(&*listener)).expect(200);
    let writes = || {
        [
            request("POST /fcrepo/rest").carrying(noise(300_000)).send(gateway.address),
            request("PUT /fcrepo/rest/heard/small").carrying("x").send(gateway.address),
            request("PUT /fcrepo/rest/heard/large").carrying(noise(200_000)).send(gateway.address),
            admin(request("PUT /registry/ontologies/o").carrying("<a:s> <a:p> <a:o> .")),
            admin(request("PUT /a/_hooks/route").carrying(&*listener)),
        ]
    };

    let room = gateway.limit(Resource::Fsize, Some(0));
    let [spooled, others @ ..] = writes();
    assert_contains(&spooled.problem(503), "disk has no room");
    for refusal in others {
        assert_contains(&refusal.problem(503), "stor");
    }
    assert!(fedora.take_writes().is_empty());
    admin(request("GET /registry/ontologies/o")).problem(404);
    admin(request("GET /a/_hooks/route")).problem(404);
    request("GET /fcrepo/rest").send(gateway.address).expect(200);
    request("PUT /fcrepo/rest/streamed").carrying(noise(300_000)).send(gateway.address).expect(201);

    gateway.limit(Resource::Fsize, room);
    assert_eq!(writes().map(|answer| answer.status()), [201, 201, 201, 201, 200]);
}

#[test]
fn with_no_file_descriptors_clients_wait_or_are_told_and_the_registry_stays() {
    let (fedora, folder) = (Fedora::new(), Folder::new());
    let refusal = policy("owl:Thing", "ax:method 'DELETE' ;", "[{a: {return: {status: 403}}}]");
    folder.write("registry/p.ttl", turtle(&refusal));
    let gateway = serve(&folder, &fedora);
    let mut early = Wire::connect(gateway.address);
    early.write("GET /nothing HTTP/1.1\r\nHost: h\r\n\r\n");
    early.read_message().unwrap().problem(404);

    let most = gateway.limit(Resource::Nofile, Some(0));
    assert_eq!(most, getrlimit(Resource::Nofile).maximum);
    gateway.logged("the registry folder is invalid, so its last good state stays in force");
    early.write(GET);
    assert_contains(&early.read_message().unwrap().problem(503), "no file descriptors left");
    let mut late = Wire::connect(gateway.address);
    late.write(GET);
    gateway.logged("cannot accept a connection");

    gateway.limit(Resource::Nofile, most);
    late.read_message().unwrap().expect(200);
    request("DELETE /fcrepo/rest").send(gateway.address).expect(403);
    gateway.logged("registry folder reloaded");
}
