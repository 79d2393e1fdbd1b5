"""The proxy on a live link between namespaces."""
import json
import os
import pathlib
import signal
import sys
import time

import pytest

from tests.support import peers, wire
from tests.support.link import HANDSET_V6, HANDSETS, PORTAL, WEB, WEB_V6, Link
from tests.support.product import LAB, TOLLGATE, ip_bytes, one, parse_lines, read_records, run, total, wait_for, where

SEND_FRAMES = """
import socket, sys, time
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind(("eth0", 0))
    for line in sys.stdin:
        raw.send(bytes.fromhex(line))
        time.sleep(0.0002)
"""


def configure(link, text):
    (link.directory / "inline.yaml").write_text(LAB.read_text().partition("\ncontrol:")[0] + text)
    return link.directory / "inline.yaml"


def usage(records):
    sums = {}
    for r in records:
        if r["transport"] in ("tcp", "udp"):
            key = tuple(
                r.get(f)
                for f in ("subscriber_ip", "subscriber_port", "server_ip", "server_port", "service", "host", "url")
            )
            sums[key] = [
                a + r[b]
                for a, b in zip(sums.get(key, [0] * 4), ("bytes_up", "bytes_down", "packets_up", "packets_down"))
            ]
    return sums


@pytest.mark.parametrize("driver, workers", [("auto", 1), ("af_packet", 1), ("auto", 3)])
@pytest.mark.threads
def test_records_equal_an_independent_count_and_a_replay(link, replay, driver, workers):
    up, down, both = (link.directory / name for name in ("up.pcap", "down.pcap", "both.pcap"))
    captures = [link.start_capture(link.server, up, "in"), link.start_capture(link.client, down, "in")]
    peers.start_nginx(link, {"small": 500, "large": 3000000})
    inline = link.start_inline(
        "-c",
        configure(link, f"inline: {{driver: {driver}}}"),
        "--workers",
        workers,
        "--state-dir",
        link.directory / "state",
    )
    link.add_ipv6()

    assert (
        len(peers.curl(link, HANDSETS[0], "http://a.example/small", "http://a.example/chunked/large").stdout) == 3000500
    )
    peers.curl(link, HANDSETS[1], "https://secure.example/large")
    peers.curl(link, HANDSETS[2], "http://portal.example.com/small", server=PORTAL)
    peers.curl(link, HANDSET_V6, "http://six.example:8099/small", server=WEB_V6)
    for port, options in enumerate(("-n 20M", "-n 10M -R", "-u -l 4000 -n 400K -b 20M"), 5201):
        link.start_iperf(port)
        link.run(link.client, "iperf3", "-c", WEB, "-p", port, *options.split())
    time.sleep(0.5)
    assert inline.stop() == 0, inline.log
    time.sleep(1.2)
    for capture in captures:
        link.stop_capture(capture)

    records = read_records(link.directory / "state" / "records")
    assert (
        "through AF_PACKET" if driver == "af_packet" else "through AF_"
    ) in inline.log and "warning" not in inline.log
    for direction, capture in (("up", up), ("down", down)):
        assert tuple(sum(r[f"{unit}_{direction}"] for r in records) for unit in ("packets", "bytes")) == ip_bytes(
            capture
        )
    one(records, url="http://a.example/chunked/large", status=200, subscriber_ip=HANDSETS[0])
    one(records, url="http://six.example:8099/small", subscriber_ip=HANDSET_V6)
    one(records, host="portal.example.com", mode="free")
    assert one(records, host="secure.example", module="tcp")["bytes_down"] > 3000000

    run("mergecap", "-w", both, up, down)
    live = usage(records)
    for count in (1, 4):
        replayed = usage(replay(both.read_bytes(), "-c", LAB, "--workers", count, "--subscribers", "10.64.0.0/10"))
        # Two captures cannot show which of two crossing packets passed the proxy first, so the border between
        # the two transactions on the kept-alive connection may move by an acknowledgement.
        kept_alive = [key for key in live if key[5] == "a.example"]
        assert {k: v for k, v in replayed.items() if k not in kept_alive} == {
            k: v for k, v in live.items() if k not in kept_alive
        }
        assert [sum(c) for c in zip(*(replayed[k] for k in kept_alive))] == [
            sum(c) for c in zip(*(live[k] for k in kept_alive))
        ]


@pytest.mark.parametrize("driver", ["auto", "af_packet"])
def test_every_frame_passes_unchanged_and_in_order(link, driver):
    packet = wire.udp(HANDSETS[0], 1, "203.0.113.1", 2, bytes(1472))
    kinds = [
        b"\x08\x06" + bytes(46),
        b"\x88\xb5unknown".ljust(50, b"."),
        b"\x08\x00not really IP".ljust(50, b"."),
        b"\x08\x00" + packet,
        b"\x81\x00\x20\x07\x08\x00" + packet,
    ]
    if driver == "auto":  # DPDK's AF_PACKET driver rewrites an outer 802.1ad tag as 802.1Q
        kinds.append(
            b"\x88\xa8\x00\x05\x81\x00\x00\x07\x08\x00" + wire.udp(HANDSETS[0], 1, "203.0.113.1", 2, bytes(99))
        )
    frames = [wire.MACS[:10] + n.to_bytes(2, "big") + kinds[n % len(kinds)] for n in range(600)]
    capture = link.start_capture(link.server, link.directory / "far.pcap", "in")
    inline = link.start_inline(
        "-c",
        configure(link, f"inline: {{driver: {driver}}}"),
        "-o",
        link.directory / "out.jsonl",
        "--summary",
        link.directory / "summary.json",
    )
    link.run(link.client, sys.executable, "-c", SEND_FRAMES, input="\n".join(frame.hex() for frame in frames))
    time.sleep(1.2)
    link.stop_capture(capture)
    assert inline.stop() == 0
    assert wire.read_pcap((link.directory / "far.pcap").read_bytes()) == frames
    assert json.loads((link.directory / "summary.json").read_text())["frames"] == 600


def test_what_is_not_sent_on_is_not_counted(link):
    link.run(link.proxy, "ip", "link", "set", "network", "mtu", 1000)
    inline = link.start_inline("-o", link.directory / "out.jsonl", "--summary", link.directory / "summary.json")
    small, large = (wire.ethernet(wire.udp(HANDSETS[0], 1, "203.0.113.1", 2, bytes(n))).hex() for n in (972, 973))
    link.run(link.client, sys.executable, "-c", SEND_FRAMES, input=f"{small}\n{large}")
    time.sleep(0.2)
    link.run(link.server, "ip", "link", "set", "eth0", "down")
    inline.wait_for("has no link")
    link.run(link.client, sys.executable, "-c", SEND_FRAMES, input=small)
    time.sleep(0.2)
    assert inline.stop() == 0
    summary = json.loads((link.directory / "summary.json").read_text())
    assert (summary["bytes"], summary["skipped"]["not_sent"]) == (1000, 2)


@pytest.mark.threads
def test_sighup_changes_rules_under_load_and_a_bad_file_changes_nothing(link):
    config = link.directory / "rules.yaml"
    config.write_text("rules: [{service: before, rating_group: 1}]")
    link.start_iperf()
    inline = link.start_inline("-c", config, "-o", link.directory / "out.jsonl", "--workers", 2)
    client = link.start_in(link.client, "iperf3", "-c", WEB, "-u", "-b", "5M", "-t", 3, "--json")
    for text, answer in (
        ("rules: [{servise: x}]", "old rules stay"),
        ("rules: [{service: after, rating_group: 2}]", "reloaded"),
    ):
        time.sleep(0.8)
        config.write_text(text)
        inline.popen.send_signal(signal.SIGHUP)
        inline.wait_for(answer)
    assert client.popen.wait(30) == 0 and inline.stop() == 0
    assert json.loads(client.log)["end"]["sum"]["lost_packets"] == 0
    records = where(parse_lines((link.directory / "out.jsonl").read_text()), transport="udp")
    assert [(r["service"], r["cause"]) for r in records] == [("before", "service_change"), ("after", "shutdown")]


def test_radius_on_the_link_is_not_believed_and_idle_costs_little(link):
    peers.start_nginx(link, {"a": 100})
    peers.start_radius_sink(link)
    inline = link.start_inline(
        "-c", configure(link, "flows: {close_linger: 0s}"), "--state-dir", link.directory / "state"
    )
    peers.radclient(link, 1)
    peers.curl(link, HANDSETS[0], "http://a.example/a")
    records = wait_for(lambda: where(read_records(link.directory / "state" / "records"), host="a.example"), "a record")
    assert "msisdn" not in records[0]

    def sleeps():
        tasks = pathlib.Path(f"/proc/{inline.popen.pid}/task").iterdir()
        status = next((t / "status").read_text() for t in tasks if (t / "comm").read_text() == "lane\n")
        return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])

    before = sleeps()
    wait_for(lambda: sleeps() > before + 100, "the polling thread to sleep")


def test_offloads_are_explained(tmp_path, namespaces):
    with Link(tmp_path, offloads=True) as link:
        inline = link.start_inline("-o", os.devnull)
        peers.curl(link, HANDSETS[0], "--max-time", 1, "http://a.example/", status=None)
        inline.wait_for("unfinished checksums")
        assert "ethtool -K access tx off" in inline.log


def test_af_packet_takes_over_where_af_xdp_cannot(link):
    for namespace, name in (
        (link.client, "eth0"),
        (link.proxy, "access"),
        (link.proxy, "network"),
        (link.server, "eth0"),
    ):
        link.run(namespace, "ip", "link", "set", name, "mtu", 9000)
    peers.start_nginx(link, {"large": 200000})
    inline = link.start_inline("-o", link.directory / "out.jsonl")
    assert len(peers.curl(link, HANDSETS[0], "http://a.example/large").stdout) == 200000
    assert inline.stop() == 0 and "cannot use AF_XDP" in inline.log and "through AF_PACKET" in inline.log
    assert total(parse_lines((link.directory / "out.jsonl").read_text())) > 200000


def test_ports_that_cannot_work_are_named(link):
    def refusal(access, status=1):
        return link.run(
            link.proxy, TOLLGATE, "inline", "--access", access, "--network", "network", "-o", os.devnull, status=status
        ).stderr

    assert '"nosuch0" is no interface' in refusal("nosuch0")
    assert "net_nosuch0" in refusal("net_nosuch0")
    assert "must differ" in refusal("network", 2)
    link.run(link.proxy, "ip", "link", "set", "access", "down")
    assert "ip link set access up" in refusal("access")
