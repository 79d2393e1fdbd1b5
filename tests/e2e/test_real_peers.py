"""Traffic between programs that we did not write, captured and replayed."""
import time

import pytest

from tests.support import peers
from tests.support.link import HANDSETS, MMSC
from tests.support.product import LAB, ip_bytes, one, total, tshark, where


@pytest.fixture
def replay_link(direct_link, replay):
    path = direct_link.directory / "link.pcap"
    capture = direct_link.start_capture(direct_link.client, path)

    def finish():
        time.sleep(1.2)  # tcpdump hands over its buffer once a second
        direct_link.stop_capture(capture)
        records = replay(path.read_bytes(), "-c", LAB)
        assert (total(records, "packets"), total(records)) == ip_bytes(path)
        return records

    return finish


def test_kannel_and_fakewap(direct_link, replay_link, replay):
    link = direct_link
    peers.start_nginx(link, {"page.txt": 900})
    peers.start_kannel(link)
    (link.directory / "big.mms").write_bytes(peers.mms_send_request(b"T1", 6000))
    peers.fakewap(link, HANDSETS[0], "http://wap.example.com/page.txt")
    peers.fakewap(link, HANDSETS[1], "http://wap.example.com/missing", "-M", 0, "-p", 9200, "-F")
    peers.fakewap(link, HANDSETS[2], "http://mmsc.example.com/mms", "-C", "mms", "-P", link.directory / "big.mms")
    records = where(replay_link(), module="wap")
    assert tshark(replay.path, "wtp.pdu_type == 5", "wtp.header.sequence"), "the message was not segmented"
    one(records, subscriber_ip=HANDSETS[0], url="http://wap.example.com/page.txt", status=200, method="GET")
    one(records, subscriber_ip=HANDSETS[1], url="http://wap.example.com/missing", status=404, server_port=9200)
    assert one(records, subscriber_ip=HANDSETS[2], mms="send", events=1)["bytes_up"] > 6000


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_ffmpeg(direct_link, replay_link, replay, transport):
    url = peers.stream(direct_link, 3, transport)
    records = [r for r in replay_link() if r["transport"] in ("tcp", "udp")]
    assert {(r["module"], r["url"], r["service"]) for r in records} == {("rtsp", url, "stream")}
    assert len(records) == (5 if transport == "udp" else 1)
    started = float(tshark(replay.path, "rtsp.method == RECORD", "frame.time_epoch")[0][0])
    ended = float(tshark(replay.path, "tcp.len > 0", "frame.time_epoch")[-1][0])
    assert abs(sum(r["seconds"] for r in records) - (ended - started)) < 0.75


def test_radclient(direct_link, replay_link):
    link = direct_link
    peers.start_nginx(link, {"a": 100})
    peers.start_radius_sink(link)
    link.add_ipv6()
    peers.radclient(link, 3, **{"Framed-IPv6-Prefix": "2001:db8:1::/64"})
    peers.send_mms(link, HANDSETS[2])
    peers.curl(link, "2001:db8:1::1", "http://six.example/a", server="2001:db8:ff::40")
    peers.radclient(link, 3, "Interim-Update", **{"3GPP-RAT-Type": 1})
    peers.curl(link, HANDSETS[2], "http://mmsc.example.com/inbox.mms", server=MMSC)
    peers.radclient(link, 3, "Stop")
    peers.curl(link, HANDSETS[2], "http://late.example/a")
    records = replay_link()
    one(records, mms="send", events=1, msisdn="447700900003", payment="postpaid", rat="eutran", charging_id=1003)
    one(records, host="six.example", imsi="001010000000003")
    one(records, mms="retrieve", events=0, rat="utran")
    one(records, host="late.example", msisdn=None)
