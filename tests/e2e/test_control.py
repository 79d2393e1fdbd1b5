"""The Gy client against a scripted OCS, on a live link."""
import socket

import pytest

from tests.support import diameter
from tests.support.diameter import INITIAL, TERMINATION, UPDATE, Peer
from tests.support.online import Online, decode_with_tshark
from tests.support.peers import accounting_request
from tests.support.product import run, wait_for


@pytest.fixture
def scripted(processes, tmp_path):
    """Control, and our ends of its connections to two servers."""
    names = ["first.lab.example", "second.lab.example"]
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in names]
    ports = [listener.getsockname()[1] for listener in listeners]
    servers = [f"{{name: {name}, address: 127.0.0.1, port: {port}}}" for name, port in zip(names, ports)]
    online = Online(processes, servers=servers, control="failure: retry\n  tx: 1s")
    online.control = online.start("control")
    ends = [Peer.accept(listener, name) for listener, name in zip(listeners, names)]
    online.control.wait_for("connected with", count=2)
    yield online, *ends
    for end in (*ends, *listeners):
        end.close()
    assert online.control.stop() == 0, online.control.log
    decode_with_tshark(tmp_path / "requests.pcap", ends[0].heard + ends[1].heard)


def test_a_session_follows_its_bearer_and_obeys_its_server(scripted):
    online, ocs, _ = scripted
    online.account(3)
    online.account(1)
    initial = ocs.next_request()
    assert (initial["type"], initial["number"], initial["subscription"]["subscription_data"][-1]) == (INITIAL, 0, "1")
    assert ocs.order(diameter.REAUTH, initial)["result"] == 2002 and not ocs.inbox
    ocs.answer(initial, result=2001)
    update = ocs.next_request()
    assert (update["type"], update["number"], update["destination_host"]) == (UPDATE, 1, "first.lab.example")
    ocs.answer(update, result=2001)
    assert ocs.order(diameter.ABORT, {**initial, "session": "other"})["result"] == 5002
    assert ocs.order(diameter.ABORT, initial)["result"] == 2001
    last = ocs.next_request()
    assert (last["type"], last["number"]) == (TERMINATION, 2)
    ocs.answer(last, result=2001)
    online.account(1, "Stop")
    wait_for(lambda: online.status("control")["radius_accepted"] == 3, "the counters")
    assert online.status("control")["credit_sessions"] == 0


def test_a_silent_server_is_left_for_the_second(scripted):
    online, first, second = scripted
    online.account(1)
    unanswered, repeated = first.next_request(), second.next_request()
    assert repeated["flags"] & diameter.RETRANSMITTED and not unanswered["flags"] & diameter.RETRANSMITTED
    assert (repeated["session"], repeated["number"], repeated["ids"][1]) == (
        unanswered["session"],
        0,
        unanswered["ids"][1],
    )
    second.answer(repeated, result=2001)
    online.account(1, "Stop")
    assert second.next_request()["type"] == TERMINATION


def test_a_wrong_radius_secret_gets_no_answer(scripted):
    online, _, _ = scripted
    target = f"127.0.0.1:{online.radius_port}"
    run("radclient", "-r", 1, "-t", 0.5, target, "acct", "wrong", input=accounting_request(1), status=1)
    wait_for(lambda: online.status("control")["radius_untrusted"], "the refusal to be counted")
    assert online.status("control")["bearers"] == 0
