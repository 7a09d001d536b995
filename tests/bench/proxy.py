"""Requests per CPU-second of the gateway and of nginx, as proxies for the same origin.

The proxy under test has the first core to itself; the origin and wrk share the second.
"""

import argparse
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

BINARY = Path(__file__).resolve().parents[2] / "target/release/apix"
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or "nginx"
PROXY_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]
CONNECTIONS = 32
EXTENSIONS = 100
RESOURCE = "/fcrepo/rest/item"
PREFIXES = """
@prefix apix: <http://fedora.info/definitions/v4/api-extension#> . @prefix ax: <urn:apix:gateway#> .
@prefix owl: <http://www.w3.org/2002/07/owl#> . @prefix svc: <http://fedora.info/definitions/v4/service#> .
"""


@dataclass(frozen=True)
class Case:
    name: str
    # What is registered beside the exposing extensions: the class and the properties of one interceptor.
    interceptor: str | None
    gateway_path: str = RESOURCE
    nginx_path: str = RESOURCE


CASES = [
    Case("2 KB GET, no interceptor registered", None),
    Case("2 KB GET, binding cached, no interceptor binds", "<urn:bench:Other>"),
    Case("exposed service, binding and permission cached", None, "/services/item/svc:0", "/service"),
    Case(
        "one header-only stage, against auth_request",
        "owl:Thing ; ax:stage ax:Request ; ax:sendBody false",
        nginx_path="/guarded/item",
    ),
]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def server(command: Sequence[str | Path], core: int, port: int, environment: Mapping[str, str] = {}) -> Iterator[int]:
    """Runs a server on one core, and yields its process id once it listens."""
    process = subprocess.Popen(["taskset", "-c", str(core), *command], env={**os.environ, **environment})
    try:
        deadline = time.monotonic() + 30
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{command[0]} did not start")
            time.sleep(0.05)
        yield process.pid
    finally:
        process.terminate()
        process.wait()


def nginx(folder: Path, name: str, http: str) -> list[str | Path]:
    temporary = "".join(f"{kind}_temp_path {folder};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    (folder / f"{name}.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/{name}.pid; error_log stderr; events {{}}
        http {{ access_log off; keepalive_requests 1000000000; {temporary} {http} }}""")
    return [NGINX, "-e", "stderr", "-c", folder / f"{name}.conf"]


def origin(folder: Path, port: int) -> list[str | Path]:
    """Plays Fedora and every service."""
    subject = f"<http://127.0.0.1:{port}{RESOURCE}>"
    triples = f"{subject} <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <urn:bench:Class0> .\n"
    while len(triples) < 1950:
        triples += f'{subject} <http://purl.org/dc/terms/subject> "Heading {len(triples)}" .\n'
    return nginx(
        folder,
        "origin",
        f"""server {{
            listen 127.0.0.1:{port}; default_type application/n-triples;
            location = /check {{ return 204; }}
            location / {{ add_header Link '<http://www.w3.org/ns/ldp#RDFSource>; rel="type"'; return 200 '{triples}'; }}
        }}""",
    )


def peer(folder: Path, port: int, origin_port: int) -> list[str | Path]:
    """Sends the same forwarding headers as the gateway."""
    return nginx(
        folder,
        "peer",
        f"""upstream origin {{ server 127.0.0.1:{origin_port}; keepalive 256; keepalive_requests 1000000000; }}
        server {{
            listen 127.0.0.1:{port}; proxy_http_version 1.1;
            proxy_set_header Connection ""; proxy_set_header Host $http_host; proxy_set_header Via "1.1 nginx";
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Host $http_host;
            proxy_set_header X-Forwarded-Port $server_port; proxy_set_header X-Forwarded-Proto $scheme;
            location / {{ proxy_pass http://origin; }}
            location /guarded/ {{ auth_request /check; proxy_pass http://origin; }}
            location = /check {{ internal; proxy_pass_request_body off; proxy_pass http://origin; }}
        }}""",
    )


def gateway(folder: Path, port: int, origin_port: int, case: Case) -> list[str | Path]:
    def define(name: str, properties: str, endpoint: str) -> None:
        instance = f"[] svc:isServiceInstanceOf <#s> ; svc:hasEndpoint <http://127.0.0.1:{origin_port}{endpoint}> ."
        (folder / f"registry/{name}.ttl").write_text(f"{PREFIXES} <> a apix:Extension ; {properties} . {instance}")

    (folder / "registry").mkdir(parents=True)
    for n in range(EXTENSIONS):
        exposure = f"apix:exposesService <#s> ; apix:exposesServiceAt 'svc:{n}'"
        define(str(n), f"apix:bindsTo <urn:bench:Class{n}> ; {exposure}", "/service")
    if case.interceptor:
        define("check", f"ax:method 'GET' ; apix:consumesService <#s> ; apix:bindsTo {case.interceptor}", "/check")
    return [
        *(BINARY, "serve", "--workers", "1", "--listen", f"127.0.0.1:{port}", "--admin-listen", "127.0.0.1:0"),
        *("--repository", f"http://127.0.0.1:{origin_port}/fcrepo/rest"),
        *("--registry", folder / "registry", "--data", folder / "data"),
    ]


def cpu_seconds(pid: int) -> float:
    """User and system time, of all threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(pid: int, url: str, seconds: int) -> float:
    before = cpu_seconds(pid)
    load = ["taskset", "-c", str(LOAD_CORE), "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", url]
    report = subprocess.check_output(load, text=True)
    done = re.search(r"(\d+) requests in", report)
    if not done or "Non-2xx" in report or "Socket errors" in report:
        sys.exit(f"requests failed, so the figure would mean nothing:\n{report}")
    return int(done[1]) / (cpu_seconds(pid) - before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=3)
    arguments = parser.parse_args()

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        origin_port = free_port()
        stack.enter_context(server(origin(folder, origin_port), LOAD_CORE, origin_port))
        peer_port = free_port()
        peer_pid = stack.enter_context(server(peer(folder, peer_port, origin_port), PROXY_CORE, peer_port))

        print(f"Requests per CPU-second, medians of {arguments.rounds} interleaved rounds of {arguments.seconds} s")
        print(f"{'':48}{'apix':>8}{'nginx':>8}{'ratio':>7}")
        for number, case in enumerate(CASES):
            port, quiet = free_port(), {"APIX_ACCESS_LOG": "false", "APIX_LOG_LEVEL": "error"}
            with server(gateway(folder / str(number), port, origin_port, case), PROXY_CORE, port, quiet) as pid:
                contenders = [(pid, f"{port}{case.gateway_path}"), (peer_pid, f"{peer_port}{case.nginx_path}")]
                _warm_up, *rounds = (
                    [measure(pid, f"http://127.0.0.1:{target}", seconds) for pid, target in contenders]
                    for seconds in [1] + [arguments.seconds] * arguments.rounds
                )
            ours, theirs = (statistics.median(figures) for figures in zip(*rounds, strict=True))
            print(f"{case.name:48}{ours:8.0f}{theirs:8.0f}{ours / theirs:7.2f}", flush=True)


if __name__ == "__main__":
    main()
