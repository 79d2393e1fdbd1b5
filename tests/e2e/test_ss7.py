"""The link to the STP, TCAP's faults, and the probes."""
import time

import pytest

from tests.support import switch as cap
from tests.support.billing import EMPTY, POOR, RICH
from tests.support.hlr import MSC, SEA, Hlr, tlv
from tests.support.online import Online
from tests.support.product import wait_for
from tests.support.roaming import FOREIGN_MSRN, HOME_MSRN, counters, decode_sccp, open_with, receive


def test_probes_and_an_hlr_of_version_2(processes, tmp_path):
    lab = Online(processes)
    subscribers = {RICH: {"msrn": FOREIGN_MSRN, "cells": [SEA], "age": 7}, POOR: {"msrn": HOME_MSRN, "version": 2}}
    hlr = Hlr(subscribers).listen(lab.ports[5000])
    imsi = "001010000000001"
    assert lab.json("probe", "sri", RICH) == {"imsi": imsi, "roaming_number": f"+{FOREIGN_MSRN}", "roaming": True}
    assert lab.json("probe", "sri", POOR) == {"imsi": imsi, "roaming_number": f"+{HOME_MSRN}", "roaming": False}
    found = lab.json("probe", "ati", RICH)
    assert (found["msc_address"], found["serving_plmn"], found["age_minutes"]) == (MSC, SEA, 7)
    assert "unknown subscriber" in lab.run("probe", "sri", "447700900077", status=1).stderr
    hlr.close()
    contexts = decode_sccp(tmp_path / "map.pcap", hlr.heard, "tcap.application_context_name")
    assert [row[0][12:] for row in contexts] == ["5.3", "5.3", "5.2", "29.3", "5.3"]


def test_the_link_comes_back_by_itself(exchange):
    open_with(exchange, Hlr({})).close()
    exchange.control.wait_for("is down")
    exchange.hlr = Hlr({}).listen(exchange.ports[5000])
    exchange.control.wait_for("is up", count=2)
    exchange.be_refused(receive(exchange), 404)


def test_faults_get_a_reject_or_an_abort(exchange, tmp_path):
    exchange.edit("    prefix: 99\n", "    on_failure: refuse\n")
    hlr = open_with(exchange, Hlr({}))
    nested = b"\x30\x80" * 40 + b"\0\0" * 40
    for component in (
        tlv(0xA1, tlv(2, b"\5"), tlv(2, b"\x63")),
        tlv(0xA2, tlv(2, b"\x09")),
        tlv(0xA2, tlv(2, b"\1"), nested),
    ):
        hlr.subscribers[RICH] = {"msrn": HOME_MSRN, "continues": True, "component": component}
        exchange.be_refused(receive(exchange), 503)
    wait_for(lambda: len(hlr.heard) == 6, "three last words")
    begin = hlr.heard[0][hlr.heard[0][4] + 5 :]
    for message in (
        tlv(0x65, tlv(0x48, b"1"), tlv(0x49, b"none")),
        begin[:-9],
        tlv(0x6F, tlv(0x48, b"2")),
        begin,
        b"\x62",
    ):
        hlr.say(message)
        time.sleep(0.01)
    wait_for(lambda: len(hlr.heard) == 10, "four aborts")
    fields = ("gsm_old.invokeProblem", "gsm_old.returnResultProblem", "tcap.p_abortCause", "tcap.result")
    rows = [",".join(row) for row in decode_sccp(tmp_path / "faults.pcap", hlr.heard, *fields) if any(row)]
    assert rows == ["1,,,", ",0,,", ",,2,", ",,1,", ",,2,", ",,0,", ",,,1"]
    counters(exchange, tcap_open=0, tcap_malformed=6, tcap_unknown=2)


@pytest.mark.parametrize("called", ["12 92 001204 447700099000", "13 0100 92 001204 447700099000", "42 92"])
def test_a_dialogue_reaches_us_by_title_or_by_subsystem_alone(exchange, tmp_path, called):
    switch = open_with(exchange, cap.Switch())
    call = switch.new_call()
    calling = bytes.fromhex("12 92 001104 336399080001")
    switch.say(cap.begin(call.own, 2, cap.initial(EMPTY)), (bytes.fromhex(called), calling))
    call.expect(cap.RELEASE)
    assert decode_sccp(tmp_path / "reply.pcap", switch.heard, "sccp.called.digits") == [["33369980001"]]
