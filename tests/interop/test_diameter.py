"""Credit control with python-diameter on the other side."""
import json

import pytest

from tests.support import peers, pypi
from tests.support.billing import POOR
from tests.support.link import HANDSETS
from tests.support.online import Online
from tests.support.product import TOLLGATE, read_records, run, total, tshark, where


@pytest.fixture(scope="module")
def foreign():
    return pypi.peer("python-diameter", "0.9.0", "foreign_diameter.py")


def test_its_client_spends_an_account_at_our_ocs(foreign, processes):
    online = Online(processes, program=TOLLGATE)
    online.start("ocs")
    assert json.loads(run(*foreign, "client", online.port, POOR).stdout) == [400000, 400000, 200000]
    assert (online.balance(POOR), online.reserved(POOR)) == (0, 0)


def test_our_client_enforces_what_its_ocs_grants(foreign, link):
    peers.start_nginx(link, {"large": 5000000})
    gy = link.directory / "gy.pcap"
    capture = link.start_capture(link.proxy, gy, interface="lo")
    ocs = link.start_in(link.proxy, *foreign, "ocs", 750000).wait_for("ready\n")
    online = Online(link, link.proxy, TOLLGATE)
    online.start("control").wait_for("connected with ocs.lab.example")
    inline = online.start_inline()
    online.account(1)
    assert peers.curl(link, HANDSETS[0], "--max-time", 8, "http://a.example/large", status=28).stdout
    online.account(1, "Stop")
    ocs.wait_for("type 3")
    assert inline.stop() == 0
    link.stop_capture(capture)

    paid = total(where(read_records(online.state / "records"), settled=True))
    assert 750000 - 1500 < paid <= 750000 and ocs.log.endswith(f"type 3 used {paid}\n")
    assert tshark(gy, "diameter.cmd.code == 272", "frame.number") and not tshark(gy, "_ws.malformed", "frame.number")
