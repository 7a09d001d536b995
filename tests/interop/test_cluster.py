"""Several gateways on one PostgreSQL. That the store's contract holds on it is the integration suite's to show."""

import http.client
import itertools
import json
import os
import signal
import subprocess
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
from harness import (
    BINARY,
    PREFIXES,
    PROJECT,
    TOKEN,
    basic,
    block_of,
    call,
    free_port,
    handler,
    make_certificate,
    patch,
    program,
    running,
    service,
    wait_until,
)
from postgres import postgres

# Only processes crash here, never the machine, so nothing is lost by this.
UNSYNCED = "-c fsync=off"
NOWHERE = "http://127.0.0.1:1/"


@pytest.fixture(scope="module")
def database():
    with postgres(UNSYNCED) as server:
        yield server


@pytest.fixture
def join(database, tmp_path):
    """Starts one more gateway of this test's cluster."""
    site, numbers = database.new_site(), itertools.count()
    with ExitStack() as stack:

        def start(repository="http://127.0.0.1:1/fcrepo/rest", *flags, **settings):
            (folder := tmp_path / str(next(numbers))).mkdir()
            settings = {"store": site, "workers": "1", "access_log": "false"} | settings
            return stack.enter_context(running(folder, "serve", "--repository", repository, *flags, **settings))

        start.site = site
        yield start


@contextmanager
def recorder(status=200):
    seen = []
    with service(lambda request: seen.append(request) or (status, {}, b"")) as port:
        yield f"http://127.0.0.1:{port}", seen


def says(name):
    return handler(name, f"x-request-handler: [{{a: {{return: {{status: 200, body: {name}}}}}}}]")


def listen(gateway, path, destination, **hook):
    hook = json.dumps({"destination": destination, "methods": ["PUT"]} | hook)
    gateway.call("PUT", f"{path}/_hooks/listeners/http/l", hook, X_Expire_After="-1").expect(200)


def state(gateway):
    return call("GET", f"{gateway.admin}/readyz").json()


def test_the_integration_suite_passes_on_postgresql():
    """On a server of its own, since one with hundreds of schemas is slow to recover from a crash."""
    # These are about HTTP. What they keep in the store, the other tests keep there too.
    left_out = ["--skip=gateway::", "--skip=server::"]
    command = ["cargo", "test", "--locked", "--quiet", "--test", "integration", "--", *left_out]
    with postgres(f"{UNSYNCED} -c autovacuum=off") as server:
        subprocess.run(command, cwd=PROJECT, env=os.environ | {"TEST_STORE": server.url}, check=True)


def test_gateways_that_start_together_make_one_schema_and_a_newer_one_is_refused(join, database, tmp_path):
    with ThreadPoolExecutor() as pool:
        nodes = list(pool.map(lambda _: join(), range(4)))
    assert all(node.url.removeprefix("http://") in nodes[0].call("GET", "/").body.decode() for node in nodes)
    database.sql("UPDATE apix_format SET format = 1000", join.site)
    with pytest.raises(AssertionError, match="it has format 1000"):
        join()


def test_a_cluster_records_each_change_once_and_shares_its_tokens(join, tmp_path):
    def write(folder, text):
        (folder / "file.ttl").write_text(PREFIXES + says(text))

    def in_force(node, text):
        wait_until(lambda: text in node.call("GET", "/registry/extensions/file").body.decode())

    folders = [tmp_path / "first", tmp_path / "second"]
    for folder in folders:
        folder.mkdir()
        write(folder, "initial")
    first, second = nodes = [join(registry=str(folder)) for folder in folders]
    # The second gateway gets both changes only after the first has recorded them.
    for node, folder in zip(nodes, folders, strict=True):
        for text in "revised", "final":
            write(folder, text)
            in_force(node, text)

    token = first.call("POST", "/tokens", json.dumps({"name": "maria", "role": "admin"})).expect(201).json()["token"]
    as_maria = partial(call, Authorization=f"Bearer {token}")
    as_maria("PUT", f"{second.admin}/registry/extensions/a", PREFIXES + says("a")).expect(201)
    first.remove("extensions/a").expect(204)
    as_maria("POST", f"{second.admin}/history/rollback?name=a").expect(200)
    for node in nodes:
        changes = [(one["name"], one["version"], one["author"]) for one in node.call("GET", "/history").json()]
        assert changes[::-1] == [
            *[("file:file", version, None) for version in (1, 2, 3)],
            *[("extensions/a", 1, "maria"), ("extensions/a", 2, "admin"), ("extensions/a", 3, "maria")],
        ]
    first.call("DELETE", "/tokens/maria").expect(204)
    as_maria("GET", f"{second.admin}/history").expect(401)


def test_a_store_of_format_3_opens_whole(join, database):
    database.sql((PROJECT / "fixtures/store-format-3-postgres.sql").read_text(), join.site)
    with recorder() as (repository, forwarded):
        first, second = join(f"{repository}/fcrepo/rest"), join(f"{repository}/fcrepo/rest")
        call("DELETE", f"{first.rest}/a").expect(423)
        wait_until(lambda: [seen for seen in forwarded if seen.target == "/fcrepo/rest/notices"])
        first.remove("extensions/frozen").expect(204)
        wait_until(lambda: call("DELETE", f"{second.rest}/a").status == 200)


def test_after_a_failover_a_version_that_is_used_again_is_loaded(join):
    with postgres(UNSYNCED) as server:
        awake, paused = join(store=server.url), join(store=server.url)
        server.back_up()
        awake.register("lost", says("lost"))
        wait_until(lambda: call("GET", f"{paused.url}/services//lost").status == 200)
        paused.process.send_signal(signal.SIGSTOP)
        try:
            server.fail_over()
            wait_until(lambda: awake.put("extensions/new", (PREFIXES + says("new")).encode()).status == 201)
        finally:
            paused.process.send_signal(signal.SIGCONT)
        wait_until(lambda: call("GET", f"{paused.url}/services//new").status == 200)
        call("GET", f"{paused.url}/services//lost").expect(404)
        assert state(paused)["registry_version"] == 1


@pytest.mark.parametrize("later_changes", [0, 2])
def test_after_a_failover_a_new_guard_holds_on_a_gateway_that_missed_it(join, later_changes):
    refusal = json.dumps("x-request-handler: [{a: {return: {status: 403}}}]")
    guard = f"<> a ax:Guard ; apix:bindsTo owl:Thing ; ax:handler {refusal} ."
    turtle = {"Content-Type": "text/turtle"}
    with postgres(UNSYNCED) as server, service(lambda _: (200, turtle, b"")) as port:
        settings = {"store": server.url, "repository_auth": basic("fedoraAdmin")}
        awake, paused = (join(f"http://127.0.0.1:{port}/fcrepo/rest", **settings) for _ in range(2))
        awake.register("kept", says("kept"))
        server.back_up()
        awake.register("lost", says("lost"))
        wait_until(lambda: call("GET", f"{paused.url}/services//lost").status == 200)
        call("GET", f"{paused.rest}/a", user="reader").expect(200)
        paused.process.send_signal(signal.SIGSTOP)
        try:
            server.fail_over()
            wait_until(lambda: awake.put("extensions/guard", (PREFIXES + guard).encode()).status == 201)
            # A change can succeed before the heartbeat has noticed the failover, and the next then waits for it.
            for number in range(later_changes):
                wait_until(lambda n=number: awake.put(f"ontologies/o{n}", b"<urn:a> <urn:b> <urn:c> .").status == 201)
        finally:
            paused.process.send_signal(signal.SIGCONT)
        wait_until(lambda: call("GET", f"{paused.rest}/a", user="reader").status == 403)
        paused.call("GET", "/registry/extensions/lost").expect(404)
        paused.call("GET", "/registry/extensions/kept").expect(200)


def test_a_delivery_that_outlasts_a_failover_removes_no_copy_that_has_its_id_since(join):
    release, seen = threading.Event(), []

    def answer(request):
        seen.append(request.body.decode())
        if request.body == b"slow":
            release.wait(60)
        return 200, {}, b""

    with postgres(UNSYNCED) as server, recorder(201) as (repository, _), service(answer) as port:
        gateway = join(f"{repository}/fcrepo/rest", store=server.url)
        listen(gateway, "/fcrepo/rest", f"http://127.0.0.1:{port}/")

        def write(*bodies):
            for body in bodies:
                wait_until(lambda body=body: call("PUT", f"{gateway.rest}/a", body).status == 201)

        def drain():
            wait_until(lambda: server.sql("SELECT count(*) FROM copies") == "0")

        write("first")
        drain()
        server.back_up()
        # PostgreSQL skips up to 32 ids when it recovers, so more than that must be lost.
        write(*["lost"] * 40)
        drain()
        write("slow")
        wait_until(lambda: "slow" in seen)
        reused = server.sql("SELECT id FROM copies")
        server.fail_over()
        write(*(later := [f"later {number}" for number in range(50)]))
        assert server.sql(f"SELECT count(*) FROM copies WHERE id = {reused}") == "1"
        release.set()
        drain()
    assert set(later) <= set(seen)


def test_a_clients_transaction_is_checked_on_whichever_gateway_commits_it(join, fedora):
    nodes = [join(fedora, repository_auth=basic("fedoraAdmin"), public_url="http://archive.test") for _ in range(3)]
    nodes[0].put("extensions/titles", (PROJECT / "registry-data/recipes/titles.ttl").read_bytes()).expect(201)
    wait_until(lambda: all(state(node)["registry_version"] == 1 for node in nodes))
    name, transaction = uuid.uuid4(), call("POST", f"{nodes[0].rest}/fcr:tx").headers["Location"].rsplit("/", 1)[1]
    call("PUT", f"{nodes[1].rest}/{name}", turtle="<#/> a pcdm:Object .", Atomic_ID=transaction).expect(201)
    call("PUT", f"{nodes[2].rest}/fcr:tx/{transaction}").expect(422)
    patch(f"{nodes[0].rest}/{name}", "INSERT DATA { <> dcterms:title 't' }", Atomic_ID=transaction).expect(204)
    call("PUT", f"{nodes[1].rest}/fcr:tx/{transaction}").expect(204)


def test_a_change_is_in_force_on_the_others_within_a_second(join):
    nodes = [join() for _ in range(3)]
    for number, node in enumerate(nodes):
        node.register(f"v{number}", says(f"v{number}"))
        node.call("PUT", f"/r{number}/_hooks/route", json.dumps({"destination": f"/services//v{number}"})).expect(200)
        time.sleep(1)
        assert [call("GET", f"{other.url}/r{number}").body for other in nodes] == [f"v{number}".encode()] * 3
    nodes[0].remove("extensions/v1").expect(204)
    nodes[0].call("DELETE", "/r2/_hooks/route").expect(200)
    time.sleep(1)
    assert [call("GET", f"{nodes[1].url}/r{number}").status for number in range(3)] == [200, 404, 404]
    assert [state(node)["registry_version"] for node in nodes] == [8] * 3


def test_the_admin_api_shows_at_once_what_another_gateway_has_acknowledged(join):
    writer, reader = join(), join()
    for number in range(10):
        writer.register(f"a{number}", says(f"a{number}"))
        reader.call("GET", f"/registry/extensions/a{number}").expect(200)
        writer.register(f"b{number}", says(f"b{number}"))
        reader.call("GET", f"/console/edit/extensions/b{number}").expect(200)
        writer.call("PUT", f"/r{number}/_hooks/route", '{"destination": "/b"}').expect(200)
        reader.call("GET", f"/r{number}/_hooks/route").expect(200)


def test_a_database_that_is_not_fit_for_use_is_refused_with_the_mend(join, database):
    database.sql("CREATE USER newcomer")
    database.sql("CREATE TABLE nodes (id INT)", join.site)
    slips = {
        database.url.replace("postgres@", "newcomer@"): "make this user its owner",
        f"{database.url}?options=-csearch_path%3Dabsent": "CREATE SCHEMA",
        f"{database.url}_absent": "createdb",
        join.site: "of its own",
    }
    for store, mend in slips.items():
        with pytest.raises(AssertionError, match=mend):
            join(store=store)


def test_a_change_to_the_folder_waits_for_the_database_and_says_so(join, database, tmp_path):
    (tmp_path / "own").mkdir()
    node = join("http://127.0.0.1:1/rest", "--registry", tmp_path / "own")
    database.crash()
    try:
        (tmp_path / "own/a.ttl").write_text(PREFIXES + says("a"))
        wait_until(lambda: b"not in force yet" in node.call("GET", "/").body)
        assert node.call("GET", "/registry/extensions").expect(200).json() == []
    finally:
        database.start()
    wait_until(lambda: call("GET", f"{node.url}/services//a").status == 200)
    wait_until(lambda: b"not in force yet" not in node.call("GET", "/").body)


def test_two_gateways_never_each_accept_half_of_a_cycle(join):
    nodes = [join(), join()]

    def register(node, name, other):
        steps = "x-request-handler: [{a: {return: {status: 204}}}]"
        turtle = f"<> a apix:Extension ; apix:bindsTo owl:Thing ; ax:after '{other}' ; ax:handler '{steps}' ."
        return node.put(f"extensions/{name}", (PREFIXES + turtle).encode()).status

    def route(node, name, other):
        return node.call("PUT", f"/{name}/_hooks/route", json.dumps({"destination": f"/{other}"})).status

    with ThreadPoolExecutor() as pool:
        for number in range(10):
            names = [f"a{number}", f"b{number}"]
            assert sorted(pool.map(register, nodes, names, names[::-1])) == [201, 409]
            assert sorted(pool.map(route, nodes, names, names[::-1])) == [200, 409]


def test_a_gateway_that_cannot_compile_the_shared_registry_is_not_ready_until_it_can(join, tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/twice.ttl").write_text(PREFIXES + says("a"))
    plain, odd = join(), join("http://127.0.0.1:1/rest", "--registry", tmp_path / "own")
    plain.register("twice", says("b"))
    wait_until(lambda: state(odd)["status"] == "behind the shared registry")
    plain.remove("extensions/twice").expect(204)
    wait_until(lambda: state(odd)["status"] == "ready" and state(odd)["registry_version"] == 2)


def test_a_write_reaches_the_others_caches_and_racing_patches_take_turns(join, fedora):
    settings = {"cache_lifetime": "600", "repository_auth": basic("fedoraAdmin"), "public_url": "http://archive.test"}
    nodes = [join(fedora, **settings) for _ in range(2)]
    nodes[0].put("extensions/titles", (PROJECT / "registry-data/recipes/titles.ttl").read_bytes()).expect(201)
    nodes[0].register("s", says("s").replace("owl:Thing", "ex:Map").replace('"/s"', '"s"'))
    wait_until(lambda: state(nodes[1])["registry_version"] == 2)
    for _ in range(10):
        urls = [f"{node.rest}/{name}" for name in [uuid.uuid4()] for node in nodes]
        call("PUT", urls[0], turtle="<> a pcdm:Object ; dcterms:title 'a', 'b' .").expect(201)
        with ThreadPoolExecutor() as pool:
            answers = pool.map(patch, urls, [f"DELETE DATA {{ <> dcterms:title '{title}' }}" for title in "ab"])
            assert sorted(answer.status for answer in answers) == [204, 422]
    exposed = urls[1].replace("/fcrepo/rest", "/services") + "/s"
    call("GET", exposed).expect(404)
    patch(urls[0], "INSERT DATA { <> a ex:Map }").expect(204)
    wait_until(lambda: call("GET", exposed).status == 200)


LATE_LOCK = """
CREATE SEQUENCE takes;
CREATE TABLE releases (id SERIAL, locks_left BIGINT);
CREATE FUNCTION delay_first_take() RETURNS TRIGGER LANGUAGE plpgsql AS $$ BEGIN
    IF nextval('takes') = 1 THEN
        WHILE NOT EXISTS (SELECT FROM turns) LOOP PERFORM pg_sleep(0.01); END LOOP;
    END IF;
    RETURN NEW;
END $$;
CREATE FUNCTION note_release() RETURNS TRIGGER LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO releases (locks_left) SELECT count(*) FROM turns;
    RETURN NULL;
END $$;
CREATE TRIGGER delay BEFORE INSERT ON turns FOR EACH ROW EXECUTE FUNCTION delay_first_take();
CREATE TRIGGER note AFTER DELETE ON turns EXECUTE FUNCTION note_release();
"""


def test_a_refused_patch_whose_lock_comes_late_leaves_that_of_the_next_write_alone(join, database):
    """The database holds up the first request for a lock until the second has been granted."""
    sql = partial(database.sql, url=join.site)

    def answer(request):
        if request.method == "PATCH":
            wait_until(lambda: sql("SELECT is_called FROM takes") == "t")
            return 403, {}, b""
        if request.method == "PUT":
            wait_until(lambda: sql("SELECT id FROM releases"))
            return 201, {}, b""
        return 404, {}, b""

    with service(answer) as port:
        node = join(f"http://127.0.0.1:{port}/fcrepo/rest", repository_auth=basic("fedoraAdmin"))
        node.put("extensions/titles", (PROJECT / "registry-data/recipes/titles.ttl").read_bytes()).expect(201)
        sql(LATE_LOCK)
        # For a description, Fedora is asked about the client while the lock is awaited.
        patch(f"{node.rest}/a/fcr:metadata", "INSERT DATA { <> dcterms:title 't' }").expect(403)
        call("PUT", f"{node.rest}/a", turtle="<> dcterms:title 't' .").expect(201)
    assert sql("SELECT locks_left FROM releases ORDER BY id LIMIT 1") == "1"
    wait_until(lambda: sql("SELECT count(*) FROM turns") == "0")


def test_any_gateway_delivers_a_body_of_64_mib_and_a_larger_one_is_refused(join):
    body, port = os.urandom(64 << 20), free_port()
    with recorder(201) as (repository, _), recorder() as (listener, copies):
        first = join(f"{repository}/fcrepo/rest")
        listen(first, "/fcrepo/rest", f"http://127.0.0.1:{port}/")
        call("PUT", f"{first.rest}/a", body).expect(201)
        assert "max-shared-body" in call("PUT", f"{first.rest}/a", body + b"x").expect(413).json()["detail"]
        first.process.terminate()
        listen(join(), "/fcrepo/rest", listener)
        assert wait_until(lambda: copies)[0].body == body


def test_a_stalled_gateway_loses_its_queue_and_cannot_acknowledge(join):
    arrived, release, seen = threading.Event(), threading.Event(), []

    def answer(request):
        seen.append(request.body)
        if len(seen) == 1:
            arrived.set()
            release.wait()
            return 200, {}, b""
        return 503, {}, b""

    with recorder(201) as (repository, _), service(answer) as port:
        old = join(f"{repository}/fcrepo/rest")
        listen(old, "/fcrepo/rest", f"http://127.0.0.1:{port}/")
        for number in "123":
            call("PUT", f"{old.rest}/a", number).expect(201)
        new = join()
        assert arrived.wait(60)
        old.process.send_signal(signal.SIGSTOP)
        try:
            stopped = time.monotonic()
            wait_until(lambda: len(seen) > 1)
            assert time.monotonic() - stopped < 15
        finally:
            old.process.send_signal(signal.SIGCONT)
            release.set()
        tries = len(seen)
        wait_until(lambda: len(seen) > tries and "503" in str(old.call("GET", "/queues").json()[0]["last_error"]))
        assert set(seen) == {b"1"} and new.call("GET", "/queues").json()[0]["depth"] == 3


@pytest.mark.parametrize("analysed", ["when nearly empty", "when full"])
def test_a_delivery_reads_few_rows_however_long_the_queues_are(join, database, analysed):
    backlog, columns = 1000, "queue, is_dead, is_write, created, due, expires, size, head, body"
    with recorder(201) as (repository, _), recorder() as (listener, copies):
        node, sql = join(f"{repository}/fcrepo/rest"), partial(database.sql, url=join.site)
        # Counting the queues reads every row, by design.
        sql("UPDATE counters SET value = milliseconds() + 3600000 WHERE name = 'next count'")
        sql("ALTER TABLE copies SET (autovacuum_enabled = false)")
        for name, destination in [("down", NOWHERE), ("late", NOWHERE), ("prompt", listener)]:
            listen(node, f"/fcrepo/rest/{name}", destination)
            call("PUT", f"{node.rest}/{name}", "x" * 1000).expect(201)
        sql("VACUUM ANALYZE copies")
        # PostgreSQL keeps a statement's plan after five uses.
        for delivered in range(2, 12):
            call("PUT", f"{node.rest}/prompt").expect(201)
            wait_until(lambda delivered=delivered: len(copies) == delivered)
        for name in ["down", "late"]:
            more = f"SELECT {columns} FROM copies, generate_series(2, {backlog}) WHERE queue LIKE '%/{name}/%'"
            sql(f"INSERT INTO copies ({columns}) {more}")
        if analysed == "when full":
            sql("ANALYZE copies")
        listen(node, "/fcrepo/rest/late", listener)
        wait_until(lambda: len(copies) == 11 + backlog)
        node.process.terminate()
    # A connection reports its figures when it closes, if not before.
    figures = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relid = 'copies'::regclass"
    assert backlog < int(wait_until(lambda: sql(f"{figures} AND n_tup_del >= {11 + backlog}"))) < 20 * backlog


def test_expiry_goes_by_the_databases_clock(join, tmp_path):
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    fast = {"LD_PRELOAD": str(library), "FAKETIME": "+1h", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    nodes = [join(), join(environment=fast)]
    dates = [call("GET", f"{node.admin}/healthz").headers["Date"][:-10] for node in nodes]
    assert dates[0] != dates[1]
    for writer, reader in [nodes, nodes[::-1]]:
        hook = f"/{uuid.uuid4()}/_hooks/route"
        writer.call("PUT", hook, '{"destination": "/b"}', X_Expire_After="600").expect(200)
        left = wait_until(lambda reader=reader, hook=hook: reader.call("GET", hook).headers["X-Expire-After"])
        assert 540 <= int(left) <= 601


def test_with_the_database_down_it_serves_on_refuses_what_needs_the_store_and_recovers(join, database):
    with recorder() as (repository, forwarded), recorder() as (listener, copies):
        node = join(f"{repository}/fcrepo/rest")
        node.register("a", says("a"))
        listen(node, "/fcrepo/rest/heard", listener, type="after")
        database.crash()
        try:
            wait_until(lambda: state(node)["store"] == "away")
            assert state(node)["status"] == "ready" and b"The store is away" in node.call("GET", "/").body
            call("GET", f"{node.url}/services//a").expect(200)
            call("PUT", f"{node.rest}/heard").expect(503)
            assert all(seen.method == "HEAD" for seen in forwarded), "only the console's probe may reach Fedora"
            call("PUT", f"{node.rest}/unheard").expect(200)
            node.put("extensions/b", (PREFIXES + says("b")).encode()).expect(503)
        finally:
            database.start()
        wait_until(lambda: state(node)["store"] == "connected")
        node.register("b", says("b"))
        call("PUT", f"{node.rest}/heard").expect(200)
        wait_until(lambda: copies)


def test_tls_to_the_database_is_verified(tmp_path):
    with postgres(UNSYNCED) as server:
        certificate, key = make_certificate(server.folder)
        server.own(key)
        server.crash()
        server.start(f"-c ssl=on -c ssl_cert_file={certificate} -c ssl_key_file={key}")
        store = f"{server.url}?sslmode=verify-full"
        with pytest.raises(AssertionError, match="upstream-ca"), running(tmp_path, "serve", store=store):
            pass
        by_address = f"postgres://postgres@/postgres?hostaddr=127.0.0.1&port={server.port}&sslmode=require"
        for url in [store, by_address]:
            with running(tmp_path, "serve", store=url, upstream_ca=str(certificate)):
                sessions = "pg_stat_ssl JOIN pg_stat_activity USING (pid)"
                assert server.sql(f"SELECT bool_and(ssl) FROM {sessions} WHERE application_name = 'apix'") == "t"


def test_of_several_hosts_the_one_that_takes_writes_is_used(join):
    with postgres(UNSYNCED) as first, postgres(UNSYNCED) as second:

        def become_standby(server):
            server.crash()
            (server.folder / "data/standby.signal").touch()
            server.start()

        def registers(name):
            return gateway.put(f"extensions/{name}", (PREFIXES + says(name)).encode()).status == 201

        become_standby(first)
        gateway = join(store=f"postgres://postgres@127.0.0.1:{first.port},127.0.0.1:{second.port}/postgres")
        assert registers("before")

        # The two change places. The first gets the second's data, as a replica would have.
        second.back_up()
        become_standby(second)
        (second.folder / "replica").rename(first.folder / "replica")
        first.fail_over()
        wait_until(lambda: registers("after"))
        assert first.sql("SELECT count(*) FROM documents") == "2"


def test_a_site_moves_from_sqlite_to_postgresql_and_back(join, tmp_path):
    def run(command, folder, gateway):
        line = [BINARY, command, tmp_path / folder, "--admin-url", gateway.admin, "--data", gateway.folder]
        subprocess.run(line, env={"APIX_ADMIN_TOKEN": TOKEN}, check=True)

    def files(folder):
        return {
            str(file.relative_to(tmp_path / folder)): file.read_bytes() for file in (tmp_path / folder).rglob("*.*")
        }

    with ExitStack() as stack:
        old, back = [
            (tmp_path / name).mkdir() or stack.enter_context(running(tmp_path / name, "serve")) for name in "ab"
        ]
        old.register("a", says("a"))
        listen(old, "/a", "http://127.0.0.1:1/")
        old.call("PUT", "/buckets/b/key", b"\x00\xff", Content_Type="image/png").expect(201)
        run("export", "first", old)
        run("import", "first", join())
        run("export", "second", join())
        run("import", "second", back)
        run("export", "third", back)
        assert files("first") == files("second") == files("third")
        assert back.call("GET", "/buckets/b/key").body == b"\x00\xff"


def keep_sending(stop, send, acknowledged):
    """One client: it numbers its requests, and sends the next when the last has ended."""
    for number in itertools.count():
        with suppress(OSError, http.client.HTTPException):
            acknowledged.extend([number] if send(number).status == 201 else [])
        if stop.wait(0.03):
            return


def test_nothing_acknowledged_is_lost_behind_haproxy_through_kills_a_stall_and_a_database_crash(
    join, database, tmp_path
):
    with recorder(201) as (repository, _), recorder() as (listener, copies), ExitStack() as stack:
        ports = {str(usual): free_port() for usual in [80, 8082]}
        own_ports = [(free_port(), free_port()) for _ in range(3)]

        def start(number):
            public, admin = own_ports[number]
            return join(f"{repository}/fcrepo/rest", listen=f"127.0.0.1:{public}", admin_listen=f"127.0.0.1:{admin}")

        nodes, configuration = [start(number) for number in range(3)], block_of("cluster.md", "haproxy")
        configuration = configuration.replace("bind :80\n", f"bind 127.0.0.1:{ports['80']}\n")
        configuration = configuration.replace("bind 127.0.0.1:8082", f"bind 127.0.0.1:{ports['8082']}")
        for number, (public, admin) in enumerate(own_ports, 1):
            configuration = configuration.replace(
                f"10.0.0.{number}:8081 check port 8082", f"127.0.0.1:{public} check port {admin}"
            )
            configuration = configuration.replace(f"10.0.0.{number}:8082", f"127.0.0.1:{admin}")
        (tmp_path / "haproxy.cfg").write_text(configuration.replace("server 5m", "server 3s"))
        stack.enter_context(program(ports["80"], "/usr/sbin/haproxy", "-db", "-q", "-f", tmp_path / "haproxy.cfg"))
        public, admin = (f"http://127.0.0.1:{port}" for port in ports.values())

        def write(queue):
            # Every tenth body is too large for its row.
            return lambda n: call("PUT", f"{public}/fcrepo/rest/{queue}/{n}", bytes(40_000 if n % 10 == 0 else 9))

        def register(number):
            turtle = f"<a:a> <a:b> {number} ."
            return call("PUT", f"{admin}/registry/ontologies/{number}", turtle, Authorization=f"Bearer {TOKEN}")

        clients = {"registry": register} | {queue: write(queue) for queue in "abc"}
        for queue in "abc":
            listen(nodes[0], f"/fcrepo/rest/{queue}", f"{listener}/{queue}", type="after")
        wait_until(lambda: [state(node)["registry_version"] for node in nodes] == [3] * 3)
        stop, acknowledged = threading.Event(), {name: [] for name in clients}
        pool = stack.enter_context(ThreadPoolExecutor(len(clients)))
        stack.callback(stop.set)
        loads = [pool.submit(keep_sending, stop, send, acknowledged[name]) for name, send in clients.items()]

        def first_deliveries(queue):
            targets = (copy.target.split("/") for copy in list(copies))
            return list(dict.fromkeys(int(number) for _, name, number in targets if name == queue))

        def all_moves_on():
            counts = {name: len(numbers) + 5 for name, numbers in acknowledged.items()}
            wait_until(lambda: all(len(acknowledged[name]) > count for name, count in counts.items()))
            wait_until(lambda: all(acknowledged[queue][counts[queue]] in first_deliveries(queue) for queue in "abc"))

        def busiest():
            label = database.sql(
                "SELECT mode() WITHIN GROUP (ORDER BY label) FROM deliverers JOIN nodes ON id = node", join.site
            )
            return [node.url for node in nodes].index(f"http://{label}")

        all_moves_on()
        for _ in range(2):
            nodes[victim := busiest()].process.kill()
            all_moves_on()
            nodes[victim] = start(victim)
        stalled = nodes[busiest()].process
        stack.callback(stalled.send_signal, signal.SIGCONT)
        stalled.send_signal(signal.SIGSTOP)
        all_moves_on()
        stalled.send_signal(signal.SIGCONT)
        all_moves_on()
        database.crash()
        database.start()
        all_moves_on()
        stop.set()
        for load in loads:
            load.result()

        wait_until(lambda: all(queue["depth"] == 0 for queue in nodes[0].call("GET", "/queues").json()))
        for queue in "abc":
            assert [n for n in first_deliveries(queue) if n in set(acknowledged[queue])] == acknowledged[queue]
            whole = {copy.target for copy in copies if len(copy.body) in (9, 40_000)}
            assert whole >= {f"/{queue}/{number}" for number in acknowledged[queue]}
        wait_until(lambda: len({state(node)["registry_version"] for node in nodes}) == 1)
        listings = [node.call("GET", "/registry/ontologies").json() for node in nodes]
        assert listings[0] == listings[1] == listings[2]
        assert {int(entry["name"]) for entry in listings[0]} >= set(acknowledged["registry"])


def test_each_gateway_counts_a_clients_requests_alone(join):
    with recorder() as (url, _):
        for gateway in [join(f"{url}/fcrepo/rest", client_rate="2/h") for _ in range(2)]:
            assert [call("GET", gateway.rest).status for _ in range(3)] == [200, 200, 429]
