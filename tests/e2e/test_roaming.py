"""Received calls: the HLR's answers, and what each leads to."""
import decimal

import pytest

from tests.e2e.conftest import SCHEMA
from tests.support import telephony
from tests.support.billing import POOR, POSTPAID, RICH
from tests.support.hlr import ATI, LAND, MSC, SEA, SRI, Hlr
from tests.support.product import wait_for
from tests.support.roaming import FOREIGN_MSRN, HOME_MSRN, VOICEMAIL, counters, decode_sccp, open_with, receive
from tests.support.sip import offer

D = decimal.Decimal


def abroad(*cells, **more):
    return {"msrn": FOREIGN_MSRN, "cells": list(cells), **more}


def configure(exchange, text):
    exchange.edit("    prefix: 99\n", f"    prefix: 99\n    {text}\n")


def talk(exchange, msisdn=RICH, **headers):
    """Returns the INVITE that went on, and the call's record."""
    before = len(exchange.records(0))
    receive(exchange, msisdn, **headers)
    invite, answer = exchange.connect()
    exchange.hang_up(answer)
    record = exchange.records(before + 1)[-1]
    SCHEMA.validate(record)
    return invite, record


def test_home_is_free_and_the_cell_decides_the_price_abroad(exchange, tmp_path):
    hlr = open_with(exchange, Hlr({RICH: {"msrn": HOME_MSRN}, POSTPAID: abroad(SEA)}))
    invite, record = talk(exchange)
    assert (invite.uri, record["roaming"], hlr.asked) == (f"tel:99{HOME_MSRN}", False, [(SRI, RICH)])
    assert exchange.status("ocs")["requests"] == 0
    for plmn, balance in ((LAND, "99.70"), (SEA, "96.70")):
        hlr.subscribers[RICH] = abroad(plmn)
        invite, record = talk(exchange)
        assert (invite.uri, exchange.balance()) == (f"tel:99{FOREIGN_MSRN}", D(balance))
        assert (record["roaming"], record["msc_address"], record["cell"]) == (True, MSC, f"{plmn}12345678")
    talk(exchange, POSTPAID)
    assert D(exchange.json("rate")["amount"]) == 3
    fields = (
        "gsm_old.localValue",
        "sccp.called.ssn",
        "sccp.called.digits",
        "sccp.calling.digits",
        "gsm_map.ch.suppress_T_CSI_element",
    )
    rows = decode_sccp(tmp_path / "map.pcap", hlr.heard, *fields)
    assert rows[1:3] == [["22", "6", RICH, "447700900900", "1"], ["71", "6", RICH, "447700900900", ""]]


def test_a_call_at_sea_is_refused_or_ended_with_the_credit(exchange):
    open_with(exchange, Hlr({POOR: abroad(SEA)}))
    exchange.be_refused(receive(exchange, POOR), 402)
    exchange.edit("price: 3.00, per: 60s, minimum: 60s", "price: 0.50, per: 1s")
    exchange.ocs.stop()
    exchange.ocs = exchange.start("ocs")
    exchange.control.wait_for("connected with ocs", count=2)
    receive(exchange, POOR)
    exchange.connect()
    exchange.be_hung_up_on()
    assert (exchange.records()[0]["seconds"], exchange.balance(POOR)) == (2, 0)


@pytest.mark.parametrize("status, cause", [(486, 486), (480, 503), (None, 408)])
def test_voicemail_is_free(exchange, status, cause):
    configure(exchange, "no_answer: 1s")
    open_with(exchange, Hlr({RICH: abroad(SEA)}))
    receive(exchange)
    foreign = exchange.callee.expect("INVITE")
    exchange.callee.reply(foreign, status or 180, tag="foreign")
    exchange.callee.expect("ACK" if status else "CANCEL")
    if not status:
        exchange.caller.expect(180)
    invite, answer = exchange.connect()
    exchange.wait_until_settled()
    exchange.hang_up(answer)
    assert invite.uri == f"tel:+{VOICEMAIL}" and f"{VOICEMAIL};cause={cause}>;index=1.1" in invite["History-Info"]
    assert (exchange.records()[0]["flags"], exchange.balance(), D(exchange.json("rate")["amount"])) == (
        ["voicemail"],
        100,
        0,
    )


def test_a_forwarded_leg_is_charged_up_to_the_loop_limit(exchange):
    open_with(exchange, Hlr({RICH: {"forwarded": telephony.PORTED_OUT, "reason": 1}}))
    invite, record = talk(exchange, Diversion="<tel:+447700900020>;reason=unconditional;counter=4")
    assert invite.uri == f"tel:+{telephony.PORTED_OUT};npdi;rn={telephony.OTHER}"
    assert invite["Diversion"].startswith(f"<tel:+{RICH}>;reason=user-busy;counter=1, <tel:+447700900020>")
    assert (record["msisdn"], record["flags"], exchange.balance()) == (RICH, ["forwarded"], D("98.50"))
    exchange.be_refused(receive(exchange, Diversion=invite["Diversion"]), 482)


def test_a_forwarded_call_can_be_handed_to_the_circuit_network(exchange):
    configure(exchange, "forwarding: circuit\n    forwarding_prefix: 98")
    open_with(exchange, Hlr({RICH: {"forwarded": telephony.STAYED}}))
    invite, record = talk(exchange)
    assert (invite.uri, record["mode"], exchange.balance()) == (f"tel:98{telephony.STAYED}", "external", 100)


@pytest.mark.parametrize(
    "rule, facts, interrogations, price",
    [
        ("locate: at_answer", abroad(SEA), 1, "3.00"),
        ("max_age: 10m", abroad(LAND, SEA, age=11), 2, "3.00"),
        ("max_age: 10m", abroad(LAND, SEA, age=10), 1, "0.30"),
        (f"locate: never, plmn: {LAND}", abroad(SEA), 0, "0.30"),
        ("locate: never, subscribers: 1", abroad(SEA), 1, "3.00"),
        ("locate: before", abroad(SEA, indefinite=True, continues=True), 1, "3.00"),
    ],
)
def test_when_a_network_is_interrogated(exchange, tmp_path, rule, facts, interrogations, price):
    configure(exchange, f"networks: [{{roaming_numbers: 3363998, {rule}}}]")
    hlr = open_with(exchange, Hlr({RICH: facts}))
    talk(exchange)
    assert (hlr.asked.count((ATI, RICH)), 100 - exchange.balance()) == (interrogations, D(price))
    assert decode_sccp(tmp_path / "map.pcap", hlr.heard, "frame.number")


def test_a_held_answer_is_not_passed_on_when_the_true_cell_is_too_dear(exchange):
    configure(exchange, "networks: [{locate: at_answer}]")
    hlr = open_with(exchange, Hlr({POOR: abroad(SEA)}))
    sent = receive(exchange, POOR)
    invite = exchange.callee.expect("INVITE")
    assert hlr.asked == [(SRI, POOR)]
    exchange.callee.reply(invite, 200, offer())
    exchange.be_refused(sent, 402)
    exchange.callee.expect("ACK")
    exchange.callee.expect("BYE")
    assert exchange.balance(POOR) == 1


def test_charging_can_be_left_to_the_s_cscf(exchange):
    configure(exchange, "networks: [{charging: s-cscf}]")
    open_with(exchange, Hlr({RICH: abroad(SEA)}))
    invite, record = talk(exchange)
    assert f"cgi-3gpp={SEA}12345678" in invite["P-Access-Network-Info"] and MSC in invite["P-Visited-Network-ID"]
    assert (record["mode"], exchange.status("ocs")["requests"]) == ("external", 0)


def test_subscriber_errors_become_sip_answers(exchange):
    hlr = open_with(exchange, Hlr({}))
    for error, status in ((1, 404), (27, 480), (13, 403), (45, 486)):
        hlr.subscribers[RICH] = {"error": error}
        exchange.be_refused(receive(exchange), status)


@pytest.mark.parametrize("policy", ["continue", "refuse"])
def test_a_failing_hlr(exchange, policy):
    configure(exchange, f"on_failure: {policy}")
    exchange.edit("protocol: ipa", "protocol: ipa, timeout: 200ms")
    hlr = open_with(exchange, Hlr({}))
    for facts, uri, flag in (
        ({"silent": SRI}, f"tel:+{RICH}", "hlr_failed"),
        ({"error": 34}, f"tel:+{RICH}", "hlr_failed"),
        (abroad(SEA, silent=ATI), f"tel:99{FOREIGN_MSRN}", "location_failed"),
        (abroad(SEA, location_error=49), f"tel:99{FOREIGN_MSRN}", "location_failed"),
    ):
        hlr.subscribers[RICH] = facts
        if policy == "refuse":
            exchange.be_refused(receive(exchange), 503)
        else:
            invite, record = talk(exchange)
            assert (invite.uri, record["flags"]) == (uri, [flag])
    assert exchange.balance() == (100 if policy == "refuse" else D("99.40"))


def test_a_thousand_calls_cause_fifty_interrogations(exchange, processes):
    numbers = [str(447800000000 + n) for n in range(1000)]
    (processes.directory / "accounts.csv").write_text("msisdn,balance\n" + "".join(f"{n},10\n" for n in numbers))
    exchange.callee.socket.close()
    hlr = open_with(exchange, Hlr({n: {"msrn": HOME_MSRN} if int(n) % 20 else abroad(LAND) for n in numbers}))
    telephony.start_callee(processes, exchange.ports[5070])
    outcome = telephony.place_calls(
        processes, exchange.ports[5060], [(RICH, n) for n in numbers], "-r", 300, "-l", 50, case="term"
    )
    assert outcome["SuccessfulCall(C)"] == "1000"
    assert [sum(operation == kind for operation, _ in hlr.asked) for kind in (SRI, ATI)] == [1000, 50]
    counters(exchange, map_sri=1000, map_ati=50, map_ati_saved=950, tcap_open=0)
    wait_for(lambda: exchange.debited() == 15000000, "debits")
