"""The application server as a SIP agent."""
import contextlib
import random
import signal
import socket

import pytest

from tests.support.product import read_records, wait_for
from tests.support.sip import Phone, offer
from tests.support.telephony import PORTED_OUT, STAYED

NUMBER = f"tel:+{STAYED}"


def cancel(exchange, invite):
    exchange.caller.follow(invite, "CANCEL")
    exchange.caller.expect(200)
    exchange.be_refused(invite, 487)


@pytest.mark.parametrize("stage", ["lookup", "announcement", "credit", "ringing", "across the 200", "busy"])
def test_an_unanswered_call_is_free(exchange, stage):
    caller, callee = exchange.caller, exchange.callee
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        if stage == "lookup":
            silent.bind(("127.0.0.1", exchange.ports[5300]))
        exchange.open(enum=stage != "lookup")
        if stage == "credit":
            exchange.ocs.popen.send_signal(signal.SIGSTOP)
        invite = caller.invite(f"tel:+{PORTED_OUT}" if stage == "announcement" else NUMBER)
        caller.expect(183 if stage == "announcement" else 100)
        if stage in ("lookup", "announcement", "credit"):
            wait_for(lambda: stage != "credit" or exchange.status("control")["enum_queries"], "the lookup")
            cancel(exchange, invite)
        else:
            onward = callee.expect("INVITE")
            callee.reply(onward, 180)
            caller.expect(180)
            if stage == "busy":
                callee.reply(onward, 486)
                exchange.be_refused(invite, 486)
            else:
                cancel(exchange, invite)
                cancelling = callee.expect("CANCEL")
                callee.reply(onward, 487 if stage == "ringing" else 200)
                callee.reply(cancelling, 200)
            callee.expect("ACK")
            if stage == "across the 200":
                callee.expect("BYE")
        exchange.ocs.popen.send_signal(signal.SIGCONT)
        wait_for(lambda: exchange.status("control")["calls_invited"] > exchange.status("control")["calls"], "the end")
    with pytest.raises(TimeoutError):
        callee.expect(None, 0.1)
    assert exchange.balance() == 100 and not read_records(exchange.state / "records")


def test_forks_prack_update_and_hold_pass_through(exchange):
    caller, callee = exchange.open().caller, exchange.callee
    body = "--b\r\nContent-Type: application/x-odd\r\n\r\n" + "odd " * 500 + "\r\n--b--\r\n"
    sent = caller.invite(
        NUMBER, body=body, Content_Type="multipart/mixed;boundary=b", X_Odd="kept; as=is", Supported="100rel"
    )
    caller.repeat(sent)
    invite = callee.expect("INVITE")
    assert (invite.body, invite["X-Odd"], invite["Max-Forwards"], len(invite.all("Via"))) == (
        body,
        "kept; as=is",
        "69",
        1,
    )
    assert invite["Call-ID"] != sent["Call-ID"] and caller.here not in invite["Contact"]
    for tag in ("first", "second"):
        callee.reply(invite, 183, offer(), tag, Require="100rel", RSeq=7)
        early = caller.expect(183)
        for method, headers in (("PRACK", {"RAck": "7 1 INVITE"}), ("UPDATE", {})):
            caller.within(early, method, offer(11), **headers)
            request = callee.expect(method)
            assert (request.uri, request["RAck"], request.body) == (
                f"sip:{tag}@{callee.here}",
                headers.get("RAck"),
                offer(11),
            )
            callee.reply(request, 200, tag=tag)
            caller.expect(200)

    answered = callee.reply(invite, 200, tag="second")
    answer = caller.expect(200)
    callee.repeat(answered)
    assert caller.expect(200, again=True)["To"] == answer["To"]
    caller.within(answer, "ACK")
    callee.expect("ACK")
    callee.reply(invite, 200, tag="first")
    assert {callee.expect(method)["To"].split("tag=")[1] for method in ("ACK", "BYE")} == {"first"}

    hold = offer() + "a=sendonly\r\n"
    callee.within(answered, "INVITE", hold, invite=invite)
    request = caller.expect("INVITE")
    assert (request.body, request["Call-ID"], request.uri) == (hold, sent["Call-ID"], f"sip:{caller.here}")
    caller.reply(request, 200, offer() + "a=recvonly\r\n")
    callee.within(callee.expect(200), "ACK")
    caller.expect("ACK")
    callee.within(answered, "BYE", invite=invite)
    caller.reply(caller.expect("BYE"), 200)
    callee.expect(200)
    assert [record["cause"] for record in exchange.records()] == ["callee"]


def test_a_route_by_name_leads_back_to_the_sender(exchange):
    caller = exchange.open().caller
    sent = caller.invite(NUMBER, Route="<sip:as.lab.example;lr>, <sip:dialog-7@scscf.lab.example;lr>")
    invite = caller.expect("INVITE")
    assert invite.all("Route") == ["<sip:dialog-7@scscf.lab.example;lr>"]
    caller.reply(invite, 480)
    caller.expect("ACK")
    exchange.be_refused(sent, 480)


def test_a_session_that_is_not_refreshed_ends(exchange):
    exchange.open().caller.invite(NUMBER, Supported="timer", Session_Expires=1)
    invite, answer = exchange.connect({"Session_Expires": "1;refresher=uac"})
    exchange.caller.within(answer, "UPDATE", Session_Expires=2)
    exchange.callee.reply(exchange.callee.expect("UPDATE"), 200, Session_Expires="2;refresher=uac")
    exchange.caller.expect(200)
    exchange.be_hung_up_on()
    record = exchange.records()[0]
    assert (invite["Session-Expires"], record["cause"]) == ("1", "lost") and record["seconds"] >= 4


def test_refusals(exchange):
    exchange.edit("\ncalls:\n", "\ncalls:\n  max: 1\n")
    exchange.edit("trusted: 127.0.0.0/8", "trusted: 127.0.0.1")
    caller = exchange.open().caller
    stranger = Phone(exchange.ports[5060], address="127.0.0.2")
    stranger.invite(NUMBER)
    stranger.expect(403)
    for method, status in (("OPTIONS", 200), ("MESSAGE", 405), ("BYE", 481), ("CANCEL", 481)):
        caller.request(method, NUMBER, {})
        caller.expect(status)
    exchange.be_refused(caller.invite(NUMBER, None), 403)
    exchange.be_refused(caller.invite("sip:alice@lab.example"), 404)
    exchange.be_refused(caller.invite(NUMBER, Max_Forwards=0), 483)
    exchange.be_refused(caller.invite(NUMBER, "447700900099"), 403)
    caller.invite(NUMBER)
    _, answer = exchange.connect()
    assert exchange.be_refused(caller.invite(NUMBER), 503)["Retry-After"] == "5"
    caller.invite("tel:112")
    exchange.hang_up(exchange.connect()[1])
    exchange.hang_up(answer)


def test_damaged_messages_are_refused_or_counted(isolated, exchange):
    caller = exchange.open().caller
    caller.request("INVITE", NUMBER, {"CSeq": "one INVITE"})
    caller.expect(400)
    sent = caller.invite(f"tel:+{STAYED};phone-context=+44", P_Served_User="<tel:+447700900001>;sescase=orig")
    invite, answer = exchange.connect()
    samples = [sent.data, caller.within(answer, "INFO").data, exchange.sent_answer.data]
    rng = random.Random(3)
    for n in range(3000):
        data = bytearray(rng.choice(samples).replace(b"z9hG4bK", b"z9hG4bK%d" % n))
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice(b'\0\n\r "<>;,%\xff')
        caller.socket.sendto(data, caller.server if n % 4 else ("127.0.0.1", exchange.ports[5080]))
        if n % 50 == 0:
            with contextlib.closing((probe := Phone(exchange.ports[5060])).socket):
                probe.request("OPTIONS", NUMBER, {})
                probe.expect(200)
    wait_for(lambda: exchange.status("control")["sip_malformed"] > 500, "the counter")
    assert exchange.control.stop() == 0, exchange.control.log
