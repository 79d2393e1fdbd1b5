"""SIPp terminals call through the access proxy and the application server, while a gateway reports their bearers."""

import re
import time

import pytest

from tests.e2e.conftest import SCHEMA
from tests.support import gateway
from tests.support.billing import RICH
from tests.support.gateway import GGSN, Gateway
from tests.support.online import Online
from tests.support.product import read_records, tshark, wait_for
from tests.support.script import Script, keep, sdp

OURS, SECOND, FAR = "10.64.0.1", "10.64.0.3", "198.51.100.50"
NUMBER = "tel:+33100000000"
IDENTITY = f"P-Asserted-Identity: <tel:+{RICH}>"


class Core(Online):
    """The application server stands where the S-CSCF would."""

    def __init__(self, processes, **changes):
        super().__init__(processes, **changes)
        self.proxy, self.server = (f"127.0.0.1:{self.ports[port]}" for port in (5062, 5060))
        self.edit(f"sip:127.0.0.1:{self.ports[5072]}", f"sip:{self.server}")
        self.path = processes.directory / "signalling.pcap"
        self.capture = processes.start("tcpdump", "-nUZroot", "--immediate-mode", "-i", "lo", "-w", self.path)
        self.capture.wait_for("listening on")
        self.start("ocs")
        self.control = self.start("control")
        self.gateway = Gateway(self.ports[3288]).open()
        self.terminal, self.far = Script("terminal"), Script("far", self.ports[5070])

    def originate(self):
        self.far.start(self.processes)
        return self.terminal.start(self.processes, self.proxy)

    def finish(self):
        """Returns each line's bearers as the record has them."""
        self.terminal.finish()
        self.far.finish()
        (self.record,) = wait_for(lambda: read_records(self.state / "records"), "the record")
        SCHEMA.validate(self.record)
        wait_for(lambda: not self.status("control")["access_calls"], "the proxy to forget the call")
        assert self.control.stop() == 0, self.control.log
        time.sleep(0.1)
        self.capture.stop()
        assert not self.decode("(sip || cops || diameter) && _ws.malformed && !tcp.dstport == %d" % self.ports[3288])
        assert not self.decode(f"sip.P-Charging-Vector && udp.dstport == {self.terminal.port}")
        assert all(bearer["ggsn_address"] == GGSN for bearer in self.record.get("access", []))
        return {b["charging_id"]: [m["type"] for m in b["media"]] for b in self.record.get("access", [])}

    def decode(self, condition, *fields):
        options = ["-d", f"tcp.port=={self.ports[3288]},cops", "-d", f"tcp.port=={self.port},diameter"]
        options += ["-d", "udp.port==10000-31000,sip"]
        return tshark(self.path, condition, *fields or ["frame.number"], options=options)

    def vectors(self, condition):
        """What the proxy told the core."""
        ports = f"udp.srcport == {self.ports[5062]} && udp.dstport == {self.ports[5060]}"
        rows = self.decode(f"{ports} && {condition} && sip.resend == 0", "sip.P-Charging-Vector")
        return [row[0] for row in rows]


@pytest.fixture
def core(isolated, processes):
    return Core(processes)


def call_inactive(core):
    core.terminal.call(NUMBER, sdp(OURS, 4000, "inactive"), IDENTITY).await_cue()
    core.far.pick_up(sdp(FAR, 6000, "inactive"))


def resume(core, **options):
    core.terminal.renegotiate(sdp(OURS, 4000), **options)
    core.far.accept(sdp(FAR, 6000), **options)


def hang_up(core):
    core.terminal.hang_up()
    core.far.be_hung_up_on()


FORMS = {
    "gprs": r'ggsn=192.0.2.1;auth-token=\w+;pdp-info="pdp-item=1;pdp-sig=no;gcid=80000ABC;flow-id=\(\{1,1\},\{1,2\}\)"',
    "eps": r'pdngw=192.0.2.1;eps-info="eps-item=1;eps-sig=no;ecid=80000ABC;flow-id=\(\{1,1\},\{1,2\}\)"',
    "early": r"ggsn=192.0.2.1;pdp-sig=no;gcid=80000ABC;auth-token=\w+;flow-id=1",
}


@pytest.mark.parametrize("form", FORMS)
def test_the_re_invite_of_our_caller_carries_the_bearer(isolated, processes, form):
    core = Core(processes, access=f"form: {form}")
    call_inactive(core)
    resume(core)
    core.terminal.await_cue()
    hang_up(core)
    terminal = core.originate()
    decision = core.gateway.reserve(0x80000ABC, terminal.token())
    terminal.cue()
    time.sleep(0.2)
    terminal.cue(2)
    assert core.finish() == {0x80000ABC: ["audio"]}

    icid = core.record["icid"]
    first, second = core.vectors('sip.Method == "INVITE"')
    assert first == f"icid-value={icid};icid-generated-at=127.0.0.1" and icid.encode() in decision
    assert re.fullmatch(f"{first};{FORMS[form]}", second)
    media = core.record["access"][0]["media"][0]
    assert [media[key] for key in ("subscriber_ip", "subscriber_port", "server_ip", "server_port", "kbps")] == [
        OURS,
        4000,
        FAR,
        6000,
        84,
    ]
    told = core.decode(
        "diameter.SDP-Media-Component",
        "diameter.SDP-Media-Name",
        "diameter.3GPP-Charging-Id",
        "diameter.CC-Request-Type",
    )
    assert [(name, value.replace(":", ""), kind) for name, value, kind in told[-2:]] == [
        ("m=audio 4000", "80000abc", kind) for kind in "23"
    ]
    sent = [row[0] for row in core.decode(f"cops && tcp.srcport == {core.ports[3288]}", "cops.op_code")]
    assert ",".join(sent) == "7,2,2,9,2,8"


def test_the_answer_of_our_callee_carries_it_when_the_caller_is_outside_3gpp(core):
    routes = f"Route: <sip:{core.server};lr>, <sip:{core.proxy};lr;term>"
    served = f"P-Served-User: <tel:+{RICH}>;sescase=term"
    target = f"sip:+{RICH}@127.0.0.1:{core.terminal.port}"
    core.far.call(target, sdp(FAR, 6000), routes, served, "P-Charging-Vector: icid-value=from-afar").await_cue()
    core.far.renegotiate(sdp(FAR, 6000)).hang_up()
    core.terminal.pick_up(sdp(OURS, 4000, "inactive")).accept(sdp(OURS, 4000)).be_hung_up_on()
    core.terminal.start(core.processes)
    core.far.start(core.processes, core.server)
    core.gateway.reserve(7, core.terminal.token())
    core.far.cue()
    assert core.finish() == {7: ["audio"]}
    first, second = core.vectors('sip.Status-Code == 200 && sip.CSeq.method == "INVITE"')
    assert first == "icid-value=from-afar" and "gcid=00000007" in second
    assert (core.record["icid"], core.record["direction"]) == ("from-afar", "terminating")


def test_two_terminals_each_tell_of_their_own_bearer(core):
    routes = f"Route: <sip:{core.proxy};lr>, <sip:{core.server};lr>, <sip:{core.proxy};lr;term>"
    core.terminal.call(f"sip:+33100000000@127.0.0.1:{core.far.port}", sdp(OURS, 4000, "inactive"), IDENTITY, routes)
    core.terminal.await_cue().renegotiate(sdp(OURS, 4000)).hang_up()
    core.far.pick_up(sdp(SECOND, 6000, "inactive")).accept(sdp(SECOND, 6000)).be_hung_up_on()
    terminal = core.originate()
    assert terminal.token() != core.far.token()
    core.gateway.reserve(1, terminal.token())
    core.gateway.reserve(2, core.far.token())
    terminal.cue()
    assert core.finish() == {1: ["audio"]}
    assert "gcid=00000001" in core.vectors('sip.Method == "INVITE"')[1]
    answer = core.vectors('sip.Status-Code == 200 && sip.CSeq.method == "INVITE"')[1]
    assert "gcid=00000002" in answer and core.record["icid"] in answer
    assert not core.decode(f"sip.P-Charging-Vector && udp.dstport == {core.far.port}")


def test_an_invite_with_no_sdp(core):
    core.terminal.call(NUMBER, "", IDENTITY, answer=sdp(OURS, 4000, "inactive")).await_cue()
    core.far.pick_up(sdp(FAR, 6000))
    resume(core)
    hang_up(core)
    terminal = core.originate()
    core.gateway.reserve(3, terminal.token())
    terminal.cue()
    assert core.finish() == {3: ["audio"]}
    assert core.record["access"][0]["media"][0]["server_port"] == 6000


def test_added_media_and_a_changed_codec_get_their_own_bearers(core):
    call_inactive(core)
    resume(core)
    for options in ({"video": "inactive"}, {"video": "sendrecv"}, {"video": "sendrecv", "codec": "96 AMR/8000"}):
        core.terminal.await_cue().renegotiate(sdp(OURS, 4000, **options))
        core.far.accept(sdp(FAR, 6000, **options))
    hang_up(core)
    terminal = core.originate()
    core.gateway.reserve(1, terminal.token())
    assert gateway.REFUSAL in core.gateway.authorize(9, terminal.token(), [2])
    terminal.cue()
    terminal.cue(2)
    terminal.wait_to_see("^ACK ", 3)
    core.gateway.reserve(2, terminal.token(), [2])
    terminal.cue(3)
    terminal.wait_to_see("^ACK ", 4)
    core.gateway.reserve(3, terminal.token(), [1])
    core.gateway.delete(1)
    terminal.cue(4)
    assert core.finish() == {1: ["audio"], 2: ["video"], 3: ["audio"]}
    last = core.vectors('sip.Method == "INVITE"')[-1]
    assert "gcid=00000003;flow-id=({1,1},{1,2}),pdp-item=2;pdp-sig=no;gcid=00000002;flow-id=({2,1},{2,2})" in last


def test_a_re_invite_waits_for_a_report_that_is_just_behind_it(isolated, processes):
    core = Core(processes, access="report_wait: 10s")
    call_inactive(core)
    resume(core)
    hang_up(core)
    terminal = core.originate()
    terminal.cue()
    wait_for(lambda: core.status("control")["access_waits"], "the re-INVITE to be held")
    core.gateway.reserve(5, terminal.token())
    assert core.finish() == {5: ["audio"]}
    assert "gcid=00000005" in core.vectors('sip.Method == "INVITE"')[1]


def test_a_report_that_is_too_late_for_the_re_invite_goes_with_the_next_request(isolated, processes):
    core = Core(processes, access="report_wait: 100ms")
    call_inactive(core)
    resume(core)
    core.terminal.await_cue()
    hang_up(core)
    terminal = core.originate()
    terminal.cue()
    terminal.wait_to_see("^ACK ", 2)
    core.gateway.reserve(6, terminal.token())
    terminal.cue(2)
    assert core.finish() == {6: ["audio"]}
    assert "gcid" not in core.vectors('sip.Method == "INVITE"')[1]
    assert core.record["access"][0]["media"][0]["start"] <= core.record["start"]


def test_the_classic_update_before_the_answer(core):
    core.terminal.request("INVITE", sdp(OURS, 4000, "inactive"), IDENTITY, uri=NUMBER).await_response(183, learns=True)
    core.terminal.await_cue().renegotiate(sdp(OURS, 4000), method="UPDATE").await_response().request("ACK")
    core.far.await_request("INVITE", learns=True)
    core.far.steps[-1] = core.far.steps[-1].replace("<action>", "<action>" + keep("Via", "via"))
    core.far.respond(sdp(FAR, 6000, "inactive"), status=183, first=True).accept(sdp(FAR, 6000), method="UPDATE")
    core.far.send(
        ["SIP/2.0 200 OK", "Via:[$via]", "[last_From:]", "[last_To:]", "[last_Call-ID:]", "CSeq: 1 INVITE"], ""
    )
    core.far.await_request("ACK")
    hang_up(core)
    terminal = core.originate()
    core.gateway.reserve(8, terminal.token())
    terminal.cue(0)
    assert core.finish() == {8: ["audio"]}
    assert "gcid=00000008" in core.vectors('sip.Method == "UPDATE"')[0]


def test_radius_gives_the_bearer_and_a_terminal_cannot(core):
    core.account(1)
    forged = "P-Charging-Vector: icid-value=mine;ggsn=192.0.2.66;pdp-sig=no;gcid=BAD"
    core.terminal.call(NUMBER, sdp(OURS, 4000, "inactive"), IDENTITY, forged).renegotiate(sdp(OURS, 4000), forged)
    core.terminal.await_cue().renegotiate(sdp(OURS, 4000, video="sendrecv"))
    core.far.pick_up(sdp(FAR, 6000, "inactive")).accept(sdp(FAR, 6000)).accept(sdp(FAR, 6000, video="sendrecv"))
    hang_up(core)
    terminal = core.originate()
    terminal.wait_to_see("^ACK ", 2)
    core.account(1, **{"Acct-Session-Id": '"second"', "3GPP-Charging-ID": 2001})
    terminal.cue(2)
    wait_for(lambda: core.status("control")["access_vectors_ignored"] == 2, "the forged headers to be counted")
    assert core.finish() == {1001: ["audio"], 2001: ["video"]} and core.record["icid"] != "mine"


def test_malformed_messages_are_refused_and_counted_and_the_call_goes_on(core):
    call_inactive(core)
    core.terminal.renegotiate(sdp(OURS, 4000))
    core.far.accept(sdp(FAR, 6000), 'P-Charging-Vector: icid-value=x;ggsn=nowhere;pdp-info="pdp-item=1')
    core.terminal.await_cue()
    hang_up(core)
    terminal = core.originate()
    good = gateway.request(4, terminal.token(), [1])
    cut_short = good[:28] + b"\x7f" + good[29:]
    assert core.gateway.ask(cut_short, gateway.DECISION).endswith(gateway.item(8, 1, b"\0\3\0\0"))
    assert gateway.REFUSAL in core.gateway.authorize(4, "00" * 26)
    Gateway(core.ports[3288]).ask(b"GET / HTTP/1.1\r\n\r\n", gateway.CLOSE)
    Gateway(core.ports[3288]).ask(good, gateway.CLOSE)
    core.gateway.reserve(4, terminal.token())
    core.gateway.tell(gateway.report(4, 99)[:-8] + bytes([0x04, 0x7F, *bytes(6)]))
    terminal.cue()
    counts = {"cops_malformed": 4, "cops_refused": 1, "vectors_malformed": 1, "access_vectors_malformed": 1}
    wait_for(lambda: counts.items() <= core.status("control").items(), "the counts")
    terminal.cue(2)
    assert core.finish() == {4: ["audio"]}
