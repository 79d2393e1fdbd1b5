"""Looking numbers up, by ENUM and in a table."""
import socket

import pytest

from tests.support import telephony
from tests.support.online import Online
from tests.support.product import free_port, wait_for
from tests.support.telephony import OTHER, OURS, PORTED_IN, PORTED_OUT, STAYED, naptr


def look_up(lab, number, **options):
    found = lab.json("probe", "enum", number, **options)
    return found.get("routing_number"), found.get("network")


def test_enum_against_nsd(processes):
    lab, second = Online(processes), free_port()
    ranked, large = "447700900020", "447700900021"
    zone = naptr(ranked, "+1", 20, 1) + naptr(ranked, "+2", 10, 20) + naptr(ranked, OTHER, 10, 10)
    zone += naptr(ranked, "+3", 1, 1, "E2U+sip") + naptr(large, OTHER, 1)
    zone += "".join(naptr(large, f"+{n}", 50 + n) for n in range(20))
    telephony.start_nsd(processes, second, zone)
    assert "cannot look up" in lab.run("probe", "enum", STAYED, status=1).stderr
    lab.edit("}]}\n    on_failure", f"}}, {{address: 127.0.0.1, port: {second}}}], timeout: 100ms}}\n    on_failure")
    assert look_up(lab, large) == (OTHER, "other")
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", lab.ports[5300]))
        assert look_up(lab, "07700 900010") == (None, "ours")
        assert look_up(lab, f"+{PORTED_IN}") == (OURS, "ours")
        assert look_up(lab, ranked) == look_up(lab, "+44 (0) 7700 900011") == (OTHER, "other")


def test_answers_are_cached_for_their_ttl(exchange):
    telephony.start_nsd(
        exchange.processes, exchange.ports[5300], naptr("447700900020", OURS).replace("NAPTR", "0 NAPTR")
    )
    exchange.open(enum=False)
    for number in (STAYED, STAYED, "447700900020", "447700900020"):
        exchange.caller.invite(f"tel:+{number}")
        exchange.hang_up(exchange.connect()[1])
    wait_for(lambda: exchange.status("control")["calls_answered"] == 4, "the counters")
    assert (exchange.status("control")["enum_queries"], exchange.status("control")["enum_cached"]) == (3, 1)


def test_a_malformed_answer_is_counted_and_the_policy_applies(exchange):
    exchange.edit("on_failure: range", "on_failure: refuse")
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", exchange.ports[5300]))
        invite = exchange.open(enum=False).caller.invite(f"tel:+{STAYED}")
        query, sender = server.recvfrom(512)
        server.sendto(query[:2] + b"\x84\0\0\1\0\1\0\0\0\0" + query[12:] + b"\xc0\xff\0", sender)
        exchange.be_refused(invite, 503)
    wait_for(lambda: exchange.status("control")["enum_malformed"], "the counter")


def with_table(processes, data):
    lab = Online(processes)
    lab.edit(f"enum: {{servers: [{{address: 127.0.0.1, port: {lab.ports[5300]}}}]}}", "table: ported.csv")
    (processes.directory / "ported.csv").write_bytes(data)
    return lab


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_long_table_as_a_spreadsheet_saves_it(processes, encoding):
    filler = "".join(f"{447800000000 + n};{OTHER}\r\n" for n in range(100000))
    text = f"Ported numbers\r\nMSISDN;Routing Number\r\n07700900011;447700900991\r\n{filler}+{PORTED_IN};Ported-In"
    lab = with_table(processes, text.encode(encoding))
    found = [look_up(lab, number) for number in (PORTED_OUT, PORTED_IN, STAYED, "447800099999")]
    assert found == [(OTHER, "other"), ("ported-in", "ours"), (None, "ours"), (OTHER, "other")]


@pytest.mark.parametrize(
    "row, complaint",
    [
        ("4.477E+11,+44", "ported.csv:3: number"),
        (f"{STAYED}.0,+44", "ported.csv:3: number"),
        ("#N/A,+44", "ported.csv:3: number"),
        (f"{STAYED},soon", "ported.csv:3: routing_number"),
        (f"{PORTED_OUT},{OURS}", "two routing numbers"),
    ],
)
def test_a_bad_table_is_refused(processes, row, complaint):
    lab = with_table(processes, f"number,routing_number\n{PORTED_OUT},{OTHER}\n{row}\n".encode())
    assert complaint in lab.run("control", status=1).stderr
