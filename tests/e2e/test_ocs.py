"""The OCS as a gateway sees it."""
import contextlib
import decimal
import random
import signal
import socket
import ssl

import pytest

from tests.support import diameter
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH
from tests.support.diameter import EVENT, INITIAL, TERMINATION, UPDATE, Peer, volume
from tests.support.online import Online, decode_with_tshark
from tests.support.product import free_port, run, wait_for

pytestmark = pytest.mark.usefixtures("either_ledger")

D = decimal.Decimal


@pytest.fixture
def online(processes):
    lab = Online(processes)
    lab.ocs = lab.start("ocs")
    yield lab
    assert lab.ocs.stop() == 0, lab.ocs.log
    lab.audit()


@pytest.fixture
def gateway(online, tmp_path):
    peer = Peer.connect(online.port)
    yield peer
    peer.close()
    decode_with_tshark(tmp_path / "answers.pcap", peer.heard)


def amount(cost):
    return D(cost["unit_value"]["digits"]).scaleb(cost["unit_value"].get("exponent", 0))


def test_a_session_with_several_groups(online, gateway):
    stream = {"requested": {"seconds": 100}, "rating_group": 50}
    web, clock, unpriced = gateway.ask("s", INITIAL, 0, RICH, volume(ask=2000000), stream, volume(77, 1))["service"]
    assert (web["granted"], clock["granted"], unpriced["result"]) == ({"octets": 2000000}, {"seconds": 100}, 5031)
    assert web["validity"] and 0 < web["volume_threshold"] < 2000000 and "final" not in web
    assert (online.balance(), online.reserved(RICH)) == (100, D("2.10"))
    assert gateway.ask("s", UPDATE, 1, RICH, volume(ask=1000, used=1234567))["result"] == 2001
    assert (online.balance(), online.reserved(RICH)) == (D("98.765433"), D("0.101"))
    assert gateway.ask("s", TERMINATION, 2, RICH, {"used": {"seconds": 7}, "rating_group": 50})["result"] == 2001
    assert (online.balance(), online.reserved(RICH)) == (D("98.758433"), 0)
    assert gateway.ask("s", UPDATE, 3, RICH, volume(used=1))["result"] == 5002
    assert gateway.ask("t", INITIAL, 0, "447700900999", volume(ask=1))["result"] == 5030


def test_parallel_sessions_share_a_balance_and_a_top_up_wakes_them(online, gateway):
    first, second, third = (gateway.ask(s, INITIAL, 0, POOR, volume(ask=600000))["service"][0] for s in "abc")
    assert (first["granted"], second["granted"], third["result"]) == ({"octets": 600000}, {"octets": 400000}, 4012)
    assert "final" not in first and second["final"] == {"final_action": 0}
    online.run("account", "topup", POOR, "1")
    requests = [gateway.next_request() for _ in "bc"]
    assert {(r["command"], r["session"]) for r in requests} == {(diameter.REAUTH, "b"), (diameter.REAUTH, "c")}
    assert gateway.ask("c", UPDATE, 1, POOR, volume(ask=600000))["service"][0]["granted"] == {"octets": 600000}
    assert "final" not in gateway.ask("d", INITIAL, 0, POSTPAID, volume(ask=600000))["service"][0]


def test_events(online, gateway):
    def event(session, msisdn, action, count=2):
        service = {"requested": {"events": count}, "rating_group": 20}
        return gateway.ask(session, EVENT, 0, msisdn, service, action=action)

    assert amount(event("a", POOR, diameter.PRICE_ENQUIRY)["cost"]) == D("0.40")
    assert [event(f"b{n}", POOR, diameter.CHECK_BALANCE, n)["balance_check"] for n in (5, 6)] == [0, 1]
    assert online.balance(POOR) == 1
    assert event("c", POOR, diameter.DEBIT)["service"][0]["granted"] == {"events": 2}
    assert (event("d", POOR, diameter.DEBIT, 4)["result"], event("e", EMPTY, diameter.DEBIT)["result"]) == (4012, 4012)
    assert event("f", POOR, diameter.REFUND, 1)["result"] == 2001
    assert online.balance(POOR) == D("0.80")


def test_a_repeated_request_gets_its_stored_answer_after_a_kill(online, gateway):
    gateway.ask("s", INITIAL, 0, POOR, volume(ask=300000))
    update = ("s", UPDATE, 1, POOR, volume(ask=900000, used=250000))
    first = gateway.ask(*update)
    online.ocs.stop(signal.SIGKILL)
    online.ocs = online.start("ocs")
    again = Peer.connect(online.port).ask(*update, flags=diameter.REQUEST | diameter.RETRANSMITTED)
    assert again["service"] == first["service"] and first["service"][0]["granted"] == {"octets": 750000}
    assert (online.balance(POOR), online.reserved(POOR)) == (D("0.75"), D("0.75"))


def test_kills_under_load_lose_and_double_nothing(online):
    sessions, rounds = 50, 30
    pending = {n: 0 for n in range(sessions)}

    def request(peer, n):
        kind = INITIAL if not pending[n] else TERMINATION if pending[n] == rounds else UPDATE
        service = volume(ask=None if kind == TERMINATION else 5000, used=None if kind == INITIAL else 1001)
        return peer.credit_request(str(n), kind, pending[n], RICH, service)

    rng = random.Random(5)
    while pending:
        peer = Peer.connect(online.port)
        peer.connection.sendall(b"".join(request(peer, n) for n in pending))
        for _ in range(rng.randrange(200, 400)):
            if pending:
                answer = peer.next_answer()
                n = int(answer["session"])
                assert (answer["result"], answer["number"]) == (2001, pending[n])
                pending[n] += 1
                peer.connection.sendall(request(peer, n)) if pending[n] <= rounds else pending.pop(n)
        online.ocs.stop(signal.SIGKILL)
        online.ocs = online.start("ocs")
    assert (online.balance(), online.reserved(RICH)) == (100 - sessions * rounds * D("0.001001"), 0)


def test_the_reservation_of_a_client_that_vanishes_expires(processes):
    online = Online(processes, ocs="validity: 1s")
    online.start("ocs")
    peer = Peer.connect(online.port)
    assert peer.ask("s", INITIAL, 0, POOR, volume(ask=5000))["service"][0]["granted"] == {"octets": 5000}
    peer.close()
    online.wait_until_settled()
    assert Peer.connect(online.port).ask("s", TERMINATION, 1, POOR, volume(used=4000))["result"] == 2001
    assert online.balance(POOR) == D("0.996")


def test_only_configured_peers_and_only_on_the_configured_address(processes):
    online = Online(processes)
    online.config.write_text(online.config.read_text().replace("address: 127.0.0.0/8}", "address: 127.0.0.1}"))
    online.start("ocs")
    listeners = run("ss", "-Hltn", f"sport = :{online.port}").stdout.splitlines()
    assert [line.split()[3] for line in listeners] == [f"127.0.0.1:{online.port}"]
    assert Peer.connect(online.port, "gateway.other.example").greeting["result"] == 3010
    assert Peer.connect(online.port, source="127.0.0.2").greeting["result"] == 3010
    assert Peer.connect(online.port).greeting["result"] == 2001


def test_wrong_requests_get_errors(online, gateway):
    assert gateway.ask("a", None, 0, RICH)["result"] == 5005
    assert gateway.ask("b", 9, 0, RICH)["result"] == 5004
    assert gateway.ask("c", b"\0", 0, RICH)["result"] == 5014
    assert gateway.ask("d", INITIAL, 0, RICH, *[volume(n, 1) for n in range(17)])["result"] == 5009
    assert gateway.ask("e", INITIAL, 0, "44'; --\n")["result"] == 5030
    assert gateway.ask("f" * 300, INITIAL, 0, RICH)["result"] // 1000 == 5
    gateway.ask("g", INITIAL, 0, RICH, volume(ask=1))
    assert gateway.ask("g", TERMINATION, 1, RICH, volume(used=2**64 - 1))["service"][0]["result"] == 5031
    assert online.balance() == 100
    gateway.heard.clear()  # an error answer quotes what was wrong


@pytest.mark.parametrize("greeted", [False, True])
def test_damaged_messages_crash_nothing(online, greeted):
    rng = random.Random(7)
    for n in range(200):
        name = f"g{n}.lab.example"
        peer = (
            Peer.connect(online.port, name)
            if greeted
            else Peer(socket.create_connection(("127.0.0.1", online.port)), name)
        )
        data = bytearray(
            peer.credit_request(
                name, INITIAL, 0, RICH, volume(ask=5), proxy={"proxy_host": "a.example", "proxy_state": b"1"}
            )
            if greeted
            else diameter.message(diameter.CAPABILITIES, diameter.encode(peer.capabilities()))
        )
        for _ in range(rng.choice([1, 1, 2, 5])):
            data[rng.randrange(4, len(data))] = rng.choice([0, 1, 8, 255, rng.randrange(256)])
        peer.connection.settimeout(rng.choice([0.03, 0]))
        with contextlib.suppress(OSError):
            peer.exchange(data)
        peer.close()
        assert online.ocs.popen.poll() is None, f"{data.hex()}\n{online.ocs.log}"
    assert Peer.connect(online.port).ask("s", INITIAL, 0, POOR, volume(ask=5))["result"] == 2001


def test_a_capabilities_exchange_that_lacks_something_gets_an_error(online):
    for missing in ("origin_host", "origin_realm", "host_ip", "vendor", "application"):
        peer = Peer(
            socket.create_connection(("127.0.0.1", online.port)), f"{missing[-4:]}.lab.example".replace("_", "")
        )
        body = diameter.encode({**peer.capabilities(), missing: None})
        assert peer.exchange(diameter.message(diameter.CAPABILITIES, body))["result"] // 1000 == 5, missing


def test_tls(processes, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    names = "subjectAltName=DNS:ocs.lab.example,DNS:gateway.lab.example,DNS:probe-control.lab.example"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ocs.lab.example".split()
    run(*request, "-addext", names, "-keyout", key, "-out", certificate)
    port = free_port()
    online = Online(processes, servers=[f"{{name: ocs.lab.example, address: 127.0.0.1, port: {port}, tls: true}}"])
    tls = f"  diameter:\n    tls: {{certificate: {certificate}, key: {key}, ca: {certificate}, port: {port}}}\n"
    online.config.write_text(online.config.read_text().replace("  diameter:\n", tls))
    online.start("ocs")
    context = ssl.create_default_context(cafile=certificate)
    with pytest.raises(OSError):
        Peer.connect(port, wrap=lambda plain: context.wrap_socket(plain, server_hostname="ocs.lab.example"))
    context.load_cert_chain(certificate, key)
    peer = Peer.connect(port, wrap=lambda plain: context.wrap_socket(plain, server_hostname="ocs.lab.example"))
    assert peer.ask("s", INITIAL, 0, POOR, volume(ask=5))["result"] == 2001
    assert online.json("probe", "credit", RICH)["result"] == 2001


def test_up_status_and_probe(processes):
    online = Online(processes)
    assert "no OCS accepts" in online.run("probe", "credit", RICH, status=1).stderr
    up = online.start("up")
    assert "another tollgate ocs" in online.run("ocs", status=1).stderr
    probe = online.json("probe", "credit", POOR)
    assert (probe["result"], probe["bytes"], online.reserved(POOR)) == (2001, 1000000, 0)
    assert online.json("probe", "credit", EMPTY, status=1)["result"] == 4012
    wait_for(lambda: "open" in online.run("status").stdout, "an open peer")
    assert up.stop() == 0
    assert "stopped" in online.run("status", status=1).stdout
