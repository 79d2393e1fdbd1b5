"""Calls that a switch asks about by CAP."""
import decimal

import pytest

from tests.e2e.conftest import SCHEMA
from tests.support import switch as cap
from tests.support import telephony
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH
from tests.support.diameter import INITIAL, TERMINATION, Peer, volume
from tests.support.hlr import SEA, tlv
from tests.support.product import wait_for
from tests.support.roaming import FOREIGN_MSRN, HOME_MSRN, VOICEMAIL, counters, decode_sccp, open_with
from tests.support.switch import ADVISE, ANSWER, APPLY, Switch, event, initial, limit, notification, report

D = decimal.Decimal
HANG_UP = event(cap.DISCONNECT, 1)


def last_record(exchange, count=1):
    record = exchange.records(count)[-1]
    SCHEMA.validate(record)
    exchange.wait_until_settled()
    return record


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("tariffs, debit", [([], "1.00"), ([100], "1.27"), ([100, 200], "2.54")])
def test_the_latest_total_holds_at_answer(exchange, tmp_path, version, tariffs, debit):
    switch = open_with(exchange, Switch())
    call = switch.call(initial(), version)
    assert call.start() == (60, False)
    for cents in tariffs:
        call.say(notification(cents))
        call.expect(ADVISE, APPLY)
    call.say(event(ANSWER))
    call.say(report(59.5), HANG_UP, end=True)
    record = last_record(exchange)
    assert (record["amount"], record["seconds"], 100 - exchange.balance()) == (debit, 60, D(debit))
    assert D(record["visited_amount"]) * 100 == sum(tariffs[-1:]) == (D(debit) - D(record["home_amount"])) * 100
    assert D(exchange.json("rate")["amount"]) == 0
    # tshark's CAP has no operation 25, which is INAP's.
    rows = decode_sccp(tmp_path / "cap.pcap", switch.heard[1:], "camel.local", first=switch.said[0])
    assert [row[0] for row in rows] == ["0", "23,31"] + ["46,35"] * len(tariffs)


@pytest.mark.parametrize("caller", [RICH, POSTPAID])
def test_each_stretch_has_its_own_price(exchange, caller):
    call = open_with(exchange, Switch()).call(initial(caller))
    call.start()
    call.say(notification(100), event(ANSWER))
    call.expect(ADVISE, APPLY)
    call.say(report(40, active=True, before_switch=20))
    call.expect(APPLY)
    call.say(notification(200, at=90))
    call.expect(ADVISE, APPLY)
    call.say(HANG_UP)
    call.say(report(140))
    call.expect()
    record = last_record(exchange)
    exchange.run("rate")
    assert (record["amount"], record["tariff"], record["visited_tariff"]) == ("5.08", "2.54", "2.00")
    assert exchange.balance(caller) == (100 if caller == RICH else 0) - D("5.08")


@pytest.mark.parametrize("version", [2, 3, 4])
def test_the_call_ends_with_the_money_that_a_download_leaves(exchange, tmp_path, version):
    exchange.edit("factor: 1.27, notifies: true", "tariff: {price: 0.24, per: 60s, currency: USD}, surcharge: 0.18")
    exchange.edit("\ncamel:\n", "\ncamel:\n  exchange_rates: [{currency: USD, rate: 0.5}]\n")
    switch = open_with(exchange, Switch())
    call = switch.call(initial(POOR), version)
    assert limit(call.expect(ADVISE, APPLY)[1]) == (60, False)
    call.expect(cap.REQUEST_REPORT, cap.CONTINUE)
    gateway = Peer.connect(exchange.port)
    gateway.ask("download", INITIAL, 0, POOR, volume(ask=600000))
    call.say(event(ANSWER), report(60, active=True))
    assert limit(call.expect(APPLY)[0]) == (20, True)
    call.say(report(80), end=True)
    gateway.ask("download", TERMINATION, 1, POOR, volume(used=600000))
    assert (last_record(exchange)["cause"], exchange.balance(POOR)) == ("no_credit", 0)
    rows = decode_sccp(
        tmp_path / "cap.pcap", switch.heard, "camel.maxCallPeriodDuration", "camel.tone", first=switch.said[0]
    )
    assert rows[-1] == ["200", "1"]


def test_refusals_ported_numbers_and_emergencies(exchange):
    exchange.edit("name: everyone,", "name: everyone, switches: 33,")
    switch = open_with(exchange, Switch())
    for components in (initial(EMPTY), initial(msc="4915000"), initial("447700900077")):
        switch.call(components).expect(cap.RELEASE)
    switch.call(initial(EMPTY, "112")).expect(cap.CONTINUE)
    switch.call(cap.invoke(0, tlv(0x30))).expect(0xA4)
    call = switch.call(initial(POOR, telephony.PORTED_OUT))
    call.expect(ADVISE, APPLY, cap.REQUEST_NOTIFICATION)
    assert cap.isup(telephony.OTHER[1:]) in call.expect(cap.REQUEST_REPORT, cap.CONNECT)[1]
    call.say(cap.invoke(99, b""))
    call.expect(0xA4)
    call.say(notification(100))
    call.expect(cap.RELEASE)
    assert (last_record(exchange)["seconds"], exchange.balance(POOR)) == (0, 1)
    counters(exchange, tcap_open=0, calls=0)


def test_every_ending_settles_once(exchange):
    exchange.edit("\ncamel:\n", "\ncamel:\n  activity_test: 1s\n")
    exchange.edit("protocol: ipa", "protocol: ipa, timeout: 500ms")
    switch = open_with(exchange, Switch())
    for count, cause in enumerate(("busy", "no_answer", "abandoned", "aborted", "lost"), 1):
        call = switch.call(initial())
        call.start()
        if kind := {"busy": cap.BUSY, "no_answer": cap.NO_ANSWER, "abandoned": cap.ABANDON}.get(cause):
            call.say(report(0), event(kind))
        else:
            call.say(event(ANSWER))
            call.expect(cap.TEST)
            call.say(tlv(0xA2, tlv(2, b"\6")))
            call.abort() if cause == "aborted" else call.expect(cap.TEST)
        record = last_record(exchange, count)
        assert (record["cause"], record["amount"]) == (cause, "0.00" if kind else "1.00")
    assert exchange.balance() == 98
    counters(exchange, tcap_open=0, calls=0)


def test_a_terminating_call_gets_the_roaming_logic(exchange):
    exchange.edit("    prefix: 99\n", "    networks: [{locate: at_answer}]\n")
    switch = open_with(exchange, Switch({RICH: {"msrn": FOREIGN_MSRN, "cells": [SEA]}, POOR: {"msrn": HOME_MSRN}}))
    call = switch.call(initial(POSTPAID, POOR, terminating=True))
    assert cap.isup(HOME_MSRN) in call.expect(cap.REQUEST_REPORT, cap.CONNECT)[1]
    call.say(event(cap.ABANDON + cap.TERMINATING, 1), end=True)
    for outcome, balance in ((cap.BUSY, 100), (ANSWER, 97)):
        call = switch.call(initial(POSTPAID, RICH, terminating=True))
        call.expect(APPLY)
        assert cap.isup(FOREIGN_MSRN) in call.expect(cap.REQUEST_REPORT, cap.CONNECT)[1]
        call.say(event(outcome + cap.TERMINATING, waits=True))
        if outcome == ANSWER:
            call.expect(APPLY)
            call.expect(cap.CONTINUE)
        else:
            assert cap.isup(VOICEMAIL) in call.expect(cap.REQUEST_REPORT, cap.CONNECT)[1]
        call.say(report(30), event(cap.DISCONNECT + cap.TERMINATING, 1), end=True)
        exchange.wait_until_settled()
        assert exchange.balance() == balance


def test_the_probe_shows_what_the_ledger_debits(exchange):
    cap.Relay(exchange.ports[5000])
    exchange.open().control.wait_for("is up")
    options = ("--tariff", "1.00,2.00,0.50@90s", "--duration", "200s", "--cap", 4)
    result = exchange.json("probe", "camel", RICH, telephony.STAYED, *options)
    assert (result["handset_shows"], result["seconds"]) == ("6.35", 200)
    wait_for(lambda: exchange.balance() == 100 - D("6.35"), "the debit")
    ladder = exchange.run("probe", "camel", POOR, telephony.STAYED, "--tariff", "0.30", "--duration", "1h").stdout
    assert "ApplyChargingReport 120.0 s, the last" in ladder or "ReleaseCall" in ladder, ladder
    wait_for(lambda: exchange.balance(POOR) == 1 - 2 * D("0.381"), "the debit")
    assert "ReleaseCall" in exchange.run("probe", "camel", EMPTY, telephony.STAYED, status=1).stdout
