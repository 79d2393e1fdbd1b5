import ctypes
import os

import pytest

from tests.support.link import NEW_NETWORK, Link, leave_the_network, why_no_namespaces
from tests.support.product import Processes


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
    with open("/proc/thread-self/ns/net") as original:
        leave_the_network()
        yield
        assert ctypes.CDLL(None).setns(original.fileno(), NEW_NETWORK) == 0


@pytest.fixture
def link(tmp_path, namespaces):
    with Link(tmp_path) as built:
        yield built


@pytest.fixture
def direct_link(tmp_path, namespaces):
    with Link(tmp_path, direct=True) as built:
        yield built
