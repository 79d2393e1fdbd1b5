import struct

import pytest

from tests.support import wire
from tests.support.peers import MMS_TYPE, mms_retrieved, mms_send_confirmation, mms_send_request
from tests.support.product import LAB, one, total
from tests.support.wire import HANDSET, Connection, size, udp

MMSC = "198.51.100.20"
MMS_URL = "http://mmsc.example.com/mms"


def up(payload, port=9201):
    return [udp(HANDSET, 4000, MMSC, port, payload)]


def down(payload, port=9201):
    return [udp(MMSC, port, HANDSET, 4000, payload)]


def get(url):
    return bytes([0x40, len(url)]) + url.encode()


def post_mms(body):
    return bytes([0x60, len(MMS_URL), 1]) + MMS_URL.encode() + b"\xbe" + body


def reply(status=0x20, media=b"\x83", body=b"text"):
    return bytes([4, status, len(media)]) + media + body


def wtp(kind, tid, rest=b"", last=True, again=False):
    return struct.pack("!BH", kind << 3 | last << 1 | again, tid) + rest


def invoke(tid, pdu, **flags):
    return wtp(1, tid, b"\x02" + pdu, **flags)


def outline(records):
    return [(r["module"], r["method"], r["url"], r["status"]) for r in records]


def test_connectionless_transactions_may_overlap(replay):
    first, second = up(b"\x01" + get("http://a.example/1"), 9200), up(b"\x02" + get("http://a.example/2"), 9200)
    records = replay(first + second + first + down(b"\x02" + reply(0x44), 9200) + down(b"\x01" + reply(), 9200))
    assert replay.tshark("wsp.uri", "wsp.uri")[:2] == ["http://a.example/1", "http://a.example/2"]
    assert outline(records) == [("wap", "GET", "http://a.example/1", 200), ("wap", "GET", "http://a.example/2", 404)]
    assert (records[0]["bytes_up"], records[0]["retransmitted_bytes_up"]) == (2 * size(first), size(first))


def test_a_session_with_concatenation_and_many_transactions(replay):
    packets = up(invoke(1, b"\x01\x10\0\0")) + down(wtp(2, 0x8001, b"\x02\x01\0\0"))
    for tid in range(2, 22):
        pdus = [wtp(3, tid - 1, last=False), invoke(tid, get(f"http://a.example/{tid}"))]
        packets += up(b"\0" + b"".join(bytes([len(pdu)]) + pdu for pdu in pdus)) + down(
            wtp(2, 0x8000 | tid, reply(0x60))
        )
    packets += up(wtp(1, 22, b"\x00\x05\x01"))
    records = replay(packets)
    assert len(replay.tshark("wsp.uri", "wsp.uri")) == 20
    assert outline(records) == [("wap", "GET", f"http://a.example/{tid}", 500) for tid in range(2, 22)]
    assert total(records) == size(packets)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 2, 1, 3, 3], [1, 0, 2, 3]])
def test_a_segmented_mms_is_one_event_however_often_it_is_repeated(replay, order):
    pdu = post_mms(mms_send_request(b"T1", 1800))
    pieces = [pdu[at : at + 500] for at in range(0, len(pdu), 500)]
    segments = [invoke(5, pieces[0], last=False)] + [wtp(5, 5, bytes([n]) + pieces[n], last=n == 3) for n in (1, 2, 3)]
    result = reply(media=b"\xbe", body=mms_send_confirmation(b"T1"))
    packets = [packet for n in order for packet in up(segments[n])]
    record = one(replay(packets + down(wtp(2, 0x8005, result)) + down(wtp(2, 0x8005, result, again=True)), "-c", LAB))
    assert replay.tshark("mmse.response_status", "mmse.response_status")[0] == "0x80"
    assert (record["service"], record["url"], record["mms"], record["events"]) == ("mms", MMS_URL, "send", 1)
    assert bool(record["retransmitted_bytes_up"]) == (len(order) > 4) and record["retransmitted_bytes_down"]


def test_wtls_counts_by_volume_and_noise_on_a_wap_port_is_not_wap(replay):
    records = replay(up(b"\xc3\0\0secret", 9203) + up(b"\xff" * 20, 9200) + up(b"\xff" * 20))
    assert [r["module"] for r in records] == ["wap", "other", "other"]


def over_http(port, transaction, answer, mss=1400):
    connection = Connection(server=MMSC, client_port=port, mss=mss)
    ask = wire.request(
        "/mms", "mmsc.example.com", "POST", f"Content-Type: {MMS_TYPE}\r\n", mms_send_request(transaction)
    )
    return connection.open() + connection.up(ask) + connection.down(answer) + connection.close()


def mms_response(body):
    return wire.response(body, headers=f"Content-Type: {MMS_TYPE}\r\n")


def test_only_accepted_messages_are_events(replay):
    accepted = mms_response(mms_send_confirmation(b"A"))
    chunked = f"HTTP/1.1 200 OK\r\nContent-Type: {MMS_TYPE}\r\nTransfer-Encoding: chunked\r\n\r\n".encode()
    chunked += b"".join(b"1\r\n%c\r\n" % byte for byte in mms_send_confirmation(b"B")) + b"0\r\n\r\n"
    packets = over_http(2000, b"A", b"") + over_http(2001, b"A", wire.response(status="503 Busy"))
    packets += over_http(2002, b"A", mms_response(mms_send_confirmation(b"A", 0xE1)))
    packets += over_http(2003, b"A", accepted) + over_http(2004, b"A", accepted) + over_http(2005, b"B", chunked, 5)
    fetch = Connection(server=MMSC, client_port=2006)
    packets += (
        fetch.open() + fetch.up(wire.request("/m/1", "mmsc.example.com")) + fetch.down(mms_response(mms_retrieved()))
    )
    records = sorted(replay(packets, "-c", LAB), key=lambda r: r["subscriber_port"])
    assert [(r["mms"], r["events"]) for r in records] == [("send", n) for n in (0, 0, 0, 1, 0, 1)] + [("retrieve", 0)]
    assert records[4]["flags"] == ["repeated_message"]
    assert set(replay.tshark("mmse", "mmse.message_type")) == {"0x80", "0x81", "0x84"}
