"""Large bodies: bytes for each CPU-second beside nginx and HAProxy, and the gateway's memory."""

import http.client
import os
import socket
import sys
import threading
from contextlib import ExitStack
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BufferedIOBase
from statistics import median

import rig

GIB = 1 << 30
BLOCK = bytes(1 << 20)


def drain(source: BufferedIOBase, length: int) -> None:
    room = memoryview(bytearray(len(BLOCK)))
    while length:
        if not (read := source.readinto(room[:length])):
            sys.exit("a body was cut short")
        length -= read


def fill(sink: socket.socket, length: int) -> None:
    for _ in range(length // len(BLOCK)):
        sink.sendall(BLOCK)


class Origin(BaseHTTPRequestHandler):
    """`GET` gives as many GiB as the path's last segment says. `PUT` reads all that it is sent."""

    def do_GET(self) -> None:
        length = int(self.path.rsplit("/", 1)[1]) * GIB
        self.send_response(200)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        fill(self.connection, length)

    def do_PUT(self) -> None:
        drain(self.rfile, int(self.headers["Content-Length"]))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_: object, **__: object) -> None:
        pass


def gib_per_cpu_second(proxy: rig.Server, method: str, gib: int = 1) -> float:
    connection, before = http.client.HTTPConnection("127.0.0.1", proxy.port), proxy.cpu_seconds()
    upload = gib * GIB if method == "PUT" else 0
    connection.request(method, f"{rig.RESOURCE}/{gib}", headers={"Content-Length": str(upload)})
    fill(connection.sock, upload)
    answer = connection.getresponse()
    if answer.status >= 300:
        sys.exit(f"{method} gave {answer.status}")
    drain(answer, gib * GIB - upload)
    connection.close()
    return gib / (proxy.cpu_seconds() - before)


def main(stack: ExitStack) -> None:
    os.sched_setaffinity(0, [rig.LOAD_CORE])
    origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
    threading.Thread(target=origin.serve_forever, daemon=True).start()
    port = origin.server_port
    # With their default buffers, of 4 and 16 KiB, the peers would be no match.
    buffers = """proxy_buffering off; proxy_request_buffering off;
        proxy_buffer_size 480k; proxy_buffers 4 480k; client_body_buffer_size 480k;"""
    proxies = [
        stack.enter_context(proxy)
        for proxy in [rig.gateway(port), rig.nginx_proxy(port, buffers), rig.haproxy(port, "tune.bufsize 491520")]
    ]
    for method in ["GET", "PUT"]:
        ours, nginx, haproxy = rig.in_turns([partial(gib_per_cpu_second, proxy, method) for proxy in proxies], 9)
        rates = f"apix {median(ours):.2f}, nginx {median(nginx):.2f}, HAProxy {median(haproxy):.2f}"
        print(f"1 GiB {method}, GiB a CPU-second: {rates}; {rig.ratio(ours, nginx)} of nginx")
    for method in ["GET", "PUT"]:
        gib_per_cpu_second(proxies[0], method, 10)
    print(f"Peak after 10 GiB each way: {proxies[0].mib():.0f} MiB")
    with rig.gateway(port, "owl:Thing ; ax:stage ax:Request") as validating:
        gib_per_cpu_second(validating, "PUT", 2)
        print(f"Peak after 2 GiB through a validator: {validating.mib():.0f} MiB")


if __name__ == "__main__":
    with ExitStack() as servers:
        main(servers)
