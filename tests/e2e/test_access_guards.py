"""Whom the access side serves, and what it lets out."""

import socket

import pytest

from tests.support import gateway
from tests.support.gateway import Gateway
from tests.support.online import Online
from tests.support.sip import Phone, offer


def open_lab(processes, *edits):
    lab = Online(processes)
    for old, new in edits:
        lab.edit(old, new)
    lab.control = lab.start("control")
    return lab, Phone(lab.ports[5062]), Phone(lab.ports[5062], lab.ports[5072])


def test_an_untrusted_next_hop_gets_no_vector(processes):
    lab, terminal, core = open_lab(processes, ("terminals: 127.0.0.0/8, trusted: 127.0.0.0/8", "terminals: 127.0.0.1"))
    terminal.invite("tel:+33100000000", P_Charging_Vector="icid-value=mine", P_Media_Authorization="00")
    invite = core.expect("INVITE")
    assert not invite["P-Charging-Vector"] and not invite["P-Media-Authorization"]
    assert invite["Record-Route"] == f"<sip:127.0.0.1:{lab.ports[5062]};lr>" and invite["Max-Forwards"] == "69"
    answer = core.reply(invite, 200, offer(), P_Charging_Vector="icid-value=theirs")
    first = terminal.expect(200)
    core.repeat(answer)
    for heard in (first, terminal.expect(200, again=True)):
        assert not heard["P-Charging-Vector"] and heard["P-Media-Authorization"] and len(heard.all("Via")) == 1
    stranger = Phone(lab.ports[5062], address="127.0.0.9")
    stranger.invite("tel:+33100000000")
    stranger.expect(403)
    assert lab.control.stop() == 0, lab.control.log


def test_cancel_registration_and_a_call_from_before_a_restart_pass_through(processes):
    lab, terminal, core = open_lab(processes)
    terminal.request("REGISTER", "sip:lab.example", {})
    register = core.expect("REGISTER")
    assert register["Path"].endswith(";lr;term>") and register["P-Charging-Vector"].startswith("icid-value=")
    core.reply(register, 200)
    terminal.expect(200)

    sent = terminal.invite("tel:+33100000000")
    invite = core.expect("INVITE")
    core.reply(invite, 180)
    terminal.expect(180)
    terminal.follow(sent, "CANCEL")
    core.reply(core.expect("CANCEL"), 200)
    core.reply(invite, 487)
    core.expect("ACK")

    terminal = Phone(lab.ports[5062])
    terminal.invite("tel:+33100000000")
    core.reply(core.expect("INVITE"), 200, offer())
    answer = terminal.expect(200)
    assert lab.control.stop() == 0, lab.control.log
    lab.start("control")
    terminal.within(answer, "BYE", Route=answer["Record-Route"])
    core.reply(core.expect("BYE"), 200)
    terminal.expect(200)


def test_a_held_re_invite_can_be_cancelled(processes):
    lab, terminal, core = open_lab(processes, ("\naccess:\n", "\naccess:\n  report_wait: 10s\n"))
    terminal.invite("tel:+33100000000")
    core.reply(core.expect("INVITE"), 200, offer())
    answer = terminal.expect(200)
    again = terminal.within(answer, "INVITE", offer())
    terminal.expect(100, again=True)
    same = {name: again[name] for name in ("Via", "From", "To", "Call-ID")}
    terminal.request("CANCEL", again.uri, {**same, "CSeq": "2 CANCEL"})
    terminal.expect(200)
    terminal.expect(487)
    terminal.within(answer, "BYE")
    core.expect("BYE")
    assert lab.control.stop() == 0, lab.control.log


def test_gateways_are_configured_kept_alive_and_may_use_other_identifiers(processes):
    pib = "pib: {gateway_address: {class: 1.3.6.1.4.1.10415.1.1.9}, charging_id: {class: 1.3.6.1.4.1.10415.1.1.9}}"
    lab, terminal, core = open_lab(processes, ("gateways: 127.0.0.0/8", f"gateways: 127.0.0.1, keep_alive: 2s, {pib}"))
    assert Gateway(lab.ports[3288], "127.0.0.9").socket.recv(8) == b""
    other = Gateway(lab.ports[3288])
    other.ask(gateway.message(gateway.OPEN, gateway.item(11, 1, b"rsvp"), client=1), gateway.CLOSE)

    terminal.invite("tel:+33100000000")
    core.reply(core.expect("INVITE"), 200, offer())
    answer = terminal.expect(200)
    ggsn = Gateway(lab.ports[3288]).open()
    ggsn.authorize(1, answer["P-Media-Authorization"])
    ggsn.tell(gateway.report(1, 77, arcs=[9]))
    terminal.within(answer, "UPDATE", offer())
    assert "gcid=0000004D" in core.expect("UPDATE")["P-Charging-Vector"]
    assert ggsn.expect(gateway.CLOSE) == gateway.item(8, 1, b"\0\x09\0\0")
    with pytest.raises((IndexError, socket.error)):
        ggsn.expect(gateway.KEEP_ALIVE)
