"""Following one subscriber."""

import re
import sys

import pytest

from tests.support import peers, switch
from tests.support.billing import POOR, RICH
from tests.support.hlr import SEA
from tests.support.link import HANDSETS, WEB
from tests.support.online import Online
from tests.support.product import ROOT, parse_lines, run
from tests.support.roaming import FOREIGN_MSRN, open_with, receive


def assert_in_order(text, *parts):
    assert re.search(".*".join(parts), text, re.S), text


@pytest.mark.threads
def test_calls_show_as_a_ladder(exchange):
    hlr = open_with(exchange, switch.Switch({RICH: {"msrn": FOREIGN_MSRN, "cells": [SEA]}}))
    trace = exchange.start("trace", RICH)
    for caller in (POOR, RICH):
        exchange.caller.invite("tel:+447700900010", caller)
        exchange.hang_up(exchange.connect()[1])
        exchange.wait_until_settled()
    receive(exchange)
    exchange.hang_up(exchange.connect()[1])
    call = hlr.call(switch.initial())
    call.start()
    call.say(switch.event(switch.ANSWER))
    call.say(switch.report(5), switch.event(switch.DISCONNECT, 1), end=True)
    trace.wait_for("record of a call", count=3)
    assert trace.stop() == 0 and POOR not in trace.log and not list((exchange.state / "run").glob("trace-*"))
    assert_in_order(
        trace.log,
        r"\|-+>[| ]+INVITE tel:",
        "where is",
        "not ported",
        "CCR-I",
        r"\|<-+\|[| ]+CCA #0 2001",
        "200 .* for INVITE",
        "ACK",
        "BYE",
        "CCR-T",
        "usage -0.50 for on-net",
    )
    assert_in_order(
        trace.log,
        "MAP sendRoutingInfo",
        FOREIGN_MSRN,
        "anyTimeInterrogation",
        f"network {SEA}",
        "(?i:CAP initialDP)",
        "5.0 s",
    )


@pytest.mark.threads
def test_flows_show_with_their_rules_and_grants(link):
    peers.start_nginx(link, {"large": 2000000})
    lab = Online(link, link.proxy)
    assert "tollgate up" in lab.run("trace", POOR, status=1).stderr
    lab.start("up")
    lab.start_inline()
    trace = lab.start("trace", POOR, "--json")
    lab.account(2)
    peers.curl(link, HANDSETS[1], "--max-time", 2, "http://a.example/large", status=28)
    trace.wait_for(f"http://a.example/large at {WEB} port 80")
    lab.account(2, "Stop")
    trace.wait_for("CCR-T").wait_for("record of")
    texts = "\n".join(event["text"] for event in parse_lines(trace.log.replace("ready\n", "")))
    assert_in_order(
        texts, "RADIUS Start", "wants more", "CCR-U", "grant for group 10", "final grant", "blocked", "RADIUS Stop"
    )
    assert "matches the rule for internet (group 10, volume)" in texts


def test_the_live_demo_tells_each_charge_and_leaves_nothing(namespaces):
    result = run(sys.executable, "-m", "tests.demo", 1, cwd=ROOT, input="", timeout=240)
    assert_in_order(
        result.stdout,
        "console is at",
        "-0.20 EUR  mms",
        "nothing more",
        "5.00 EUR  topup",
        "-1.50 EUR",
        "-0.30 EUR",
        "-3.00 EUR",
        "-2.54 EUR",
        "gone",
    )
    home = re.search(r"-c (\S+)/tollgate.yaml", result.stdout)[1]
    assert run("pgrep", "-f", home, status=1) and run("test", "-e", home, status=1)
