"""Gateways that follow the real Fedora's broker."""

import itertools
import os
import subprocess
import uuid
from contextlib import ExitStack, contextmanager

from harness import BINARY, basic, running, wait_until


def unsubscribe(name):
    command = [BINARY, "unsubscribe", name, "--events", os.environ["FEDORA_EVENTS"]]
    return subprocess.run(command, capture_output=True, text=True)


@contextmanager
def subscription(fedora, folder):
    """Yields a function that starts a gateway on a new subscription. A `node` that was used before keeps its data."""
    name, numbers = str(uuid.uuid4()), itertools.count()
    with ExitStack() as stack:
        stack.callback(wait_until, lambda: "is using it" not in unsubscribe(name).stderr)

        def start(node=None, events=None, **settings):
            (home := folder / (node or str(next(numbers)))).mkdir(exist_ok=True)
            usual = {"repository_auth": basic("fedoraAdmin"), "events_subscription": name, "workers": "1"}
            flags = ["--repository", fedora, "--events", events or os.environ["FEDORA_EVENTS"]]
            return stack.enter_context(running(home, "serve", *flags, **usual | settings))

        start.name = name
        yield start


def state(gateway):
    return gateway.call("GET", "/readyz").json()["events"]


def connected(gateway):
    wait_until(lambda: state(gateway) == "connected")
    return gateway


def kill(gateway):
    gateway.process.kill()
    gateway.process.wait()
