import ctypes
import os

import pytest

from tests.support.link import Link, why_no_namespaces
from tests.support.product import Processes, run


def need(obstacle):
    """Skips a test that this machine cannot run, except in CI, where it must."""
    if obstacle and os.environ.get("CI") == "true":
        pytest.fail(obstacle)
    if obstacle:
        pytest.skip(obstacle)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def namespaces():
    need(why_no_namespaces())


@pytest.fixture
def isolated(namespaces):
    """Moves the test and what it starts into a network namespace with nothing but loopback."""
    libc, new_network = ctypes.CDLL(None), 0x40000000
    with open("/proc/thread-self/ns/net") as original:
        assert libc.unshare(new_network) == 0
        run("ip", "link", "set", "lo", "up")
        yield
        assert libc.setns(original.fileno(), new_network) == 0


@pytest.fixture
def link(tmp_path, namespaces):
    with Link(tmp_path) as built:
        yield built


@pytest.fixture
def direct_link(tmp_path, namespaces):
    with Link(tmp_path, direct=True) as built:
        yield built
