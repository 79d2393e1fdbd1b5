"""The rules of docs/accounting.md."""
import itertools
import random
import struct

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrHopByHop, IPv6ExtHdrRouting
from scapy.layers.l2 import ARP, LLC, SNAP, CookedLinux, CookedLinuxV2, Dot1AD, Dot1Q, Dot3, Ether
from scapy.layers.ppp import PPP, PPPoE

from tests.support import wire
from tests.support.product import one, total, where
from tests.support.wire import ACK, HANDSET, RST, SERVER, Connection, ethernet, fragments, gtp, size, timed, udp

MACS = dict(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
V4 = IP(src=HANDSET, dst=SERVER) / UDP(sport=5000, dport=6000) / b"hi"
V6 = IPv6(src="2001:db8:1::1", dst="2001:db8:ff::1") / UDP(sport=5000, dport=6000) / b"hi"
LINKS = {
    "ethernet": (1, lambda p: Ether(**MACS) / p),
    "three vlans": (1, lambda p: Ether(**MACS) / Dot1AD() / Dot1Q() / Dot1Q() / p),
    "mpls": (1, lambda p: Ether(**MACS) / MPLS(label=20, s=0) / MPLS(label=21, s=1) / p),
    "pppoe": (1, lambda p: Ether(**MACS) / Dot1Q() / PPPoE() / PPP() / p),
    "snap": (1, lambda p: Dot3(**MACS) / LLC() / SNAP() / p),
    "cooked": (113, lambda p: CookedLinux() / p),
    "cooked v2": (276, lambda p: CookedLinuxV2() / p),
    "raw": (101, lambda p: p),
    "loopback": (0, lambda p: struct.pack("<I", 2 if p.version == 4 else 30) + bytes(p)),
    "loopback big-endian": (108, lambda p: struct.pack(">I", 2 if p.version == 4 else 24) + bytes(p)),
}


def frames(*contents, **options):
    return wire.pcap(timed([bytes(frame) for frame in contents]), **options)


@pytest.mark.parametrize("name", LINKS)
def test_only_the_ip_packet_counts_on_every_link(replay, name):
    link_type, wrap = LINKS[name]
    records = replay(
        frames(*(bytes(wrap(p)) + bytes(0 if name == "pppoe" else 7) for p in (V4, V6)), link_type=link_type)
    )
    assert replay.tshark("udp", "udp.dstport") == ["6000", "6000"]
    assert [(r["bytes_up"], r["server_port"]) for r in records] == [(30, 6000), (50, 6000)]


def test_ipv6_extension_headers(replay):
    packet = (
        IPv6(src="2001:db8:1::1", dst="2001:db8:ff::1")
        / IPv6ExtHdrHopByHop()
        / IPv6ExtHdrDestOpt()
        / IPv6ExtHdrRouting()
        / UDP(sport=5000, dport=6000)
    )
    assert one(replay([bytes(packet)]), transport="udp", server_port=6000)["bytes_up"] == len(packet)


@pytest.mark.parametrize("snap", [34, 38, 54, 96])
def test_snap_length_changes_no_count(replay, snap):
    packets = Connection().fetch(size=5000)
    assert total(replay(packets, snap=snap)) == size(packets)


def test_length_zero_is_the_length_on_the_wire_and_a_lie_is_cut_to_it(replay):
    packet = udp(HANDSET, 1, SERVER, 2, bytes(3000))
    assert total(replay([packet[:2] + b"\0\0" + packet[4:]], snap=100)) == 3028
    record = one(replay([packet[:2] + b"\xff\xff" + packet[4:]]))
    assert (total([record]), record["flags"]) == (3028, ["bad_length"])


def test_every_skipped_frame_has_a_reason(replay):
    good = ethernet(bytes(V4))
    arp = Ether(**MACS) / ARP(hwsrc=MACS["src"], psrc=HANDSET, pdst=SERVER)
    replay(
        frames(
            arp,
            good[:20],
            good[:14] + b"\x43" + good[15:],
            ethernet(gtp(b"", kind=1)),
            ethernet(gtp(b"\xff" * 30)),
            good,
        )
    )
    assert replay.skipped == dict(not_ip=1, truncated_header=1, bad_ip_header=1, gtp_signalling=1, gtp_not_ip=1)


@pytest.mark.parametrize("ends", [(HANDSET, SERVER), ("2001:db8:1::1", "2001:db8:ff::1")])
def test_fragments_count_toward_their_flow_in_any_order(replay, ends):
    packets = []
    for ident, order in enumerate(itertools.permutations(range(3))):
        pieces = fragments(udp(ends[0], 5000, ends[1], 6000, bytes(2500)), 1000, ident)
        packets += [pieces[i] for i in order]
    record = one(replay(packets))
    assert len(replay.tshark("udp", "udp.dstport")) == 6
    assert (record["server_port"], record["packets_up"], record["bytes_up"]) == (6000, 18, size(packets))


def test_lost_and_repeated_fragments_still_count(replay):
    first, second, third = fragments(udp(HANDSET, 5000, SERVER, 6000, bytes(2500)), 1000)
    orphan = fragments(udp(HANDSET, 5000, SERVER, 6000, bytes(2500)), 1000, ident=8)[1]
    records = replay([first, first, second, third, third, orphan])
    assert one(records, server_port=6000)["bytes_up"] == size([first, first, second, third, third])
    assert one(records, server_port=None, flags=["incomplete_datagram"])["bytes_up"] == len(orphan)


def test_a_fragment_flood_loses_nothing(replay):
    packets = [fragments(udp(HANDSET, 5, SERVER, 6, bytes(40)), 24, ident)[ident % 2] for ident in range(20000)]
    assert total(replay(wire.pcap([(0, ethernet(p)) for p in packets]))) == size(packets)


def test_gtp_comes_off_once(replay):
    inner = Connection().fetch("/inside", size=3000)
    nested = gtp(udp(HANDSET, 1, SERVER, 2, b"deep"))
    packets = [piece for i, p in enumerate(inner) for piece in reversed(fragments(gtp(p, i % 3), 800, i))]
    records = replay(packets + [gtp(nested)] + [gtp(p) for p in fragments(udp(HANDSET, 7, SERVER, 8, bytes(99)), 64)])
    assert replay.tshark("http.request", "http.request.uri") == ["/inside"]
    assert total(where(records, url="http://www.example.com/inside")) == size(inner)
    assert one(records, server_port=2152)["bytes_up"] == len(nested)
    assert one(records, server_port=8)["packets_up"] == 2
    assert replay.skipped == dict(gtp_fragment_joined=2)


def test_incomplete_outer_fragments_are_not_the_subscribers(replay):
    tunnelled = gtp(udp(HANDSET, 1, SERVER, 2, bytes(1400)))
    assert len(replay([tunnelled, fragments(tunnelled, 800, 1)[0], fragments(tunnelled, 800, 2)[1]])) == 1
    assert replay.skipped == dict(gtp_fragment_incomplete=2)


def test_other_tunnels_and_strangers_on_the_gtp_port_count_whole(replay):
    packets = [wire.ip(HANDSET, SERVER, 47, b"\0\0\x08\0" + bytes(V4)), udp(HANDSET, 2152, SERVER, 53, b"\x12" * 30)]
    assert [(r["transport"], r["bytes_up"]) for r in replay(packets)] == [("gre", 54), ("udp", 58)]


def test_flows_close_on_fin_rst_idle_and_reuse(replay):
    reset, quiet = Connection(1001), Connection(1002)
    packets = Connection(1000).fetch() + reset.open() + reset.segment(1, RST | ACK) + quiet.open() + [400]
    packets += quiet.up(b"late") + Connection(1003).open() + Connection(1003, first_seq=2**31).open()
    causes = sorted((r["server_port"], r["start"], r["cause"]) for r in replay(packets))
    assert [cause for _, _, cause in causes] == [
        "fin",
        "rst",
        "idle",
        "end_of_capture",
        "port_reused",
        "end_of_capture",
    ]


def test_interim_records_are_increments(replay):
    connection = Connection()
    packets = connection.open() + connection.up(wire.request()) + connection.down(wire.response(bytes(50000)))
    packets += [
        item for _ in range(10) for item in (25, udp(HANDSET, 4000, SERVER, 9202, b"tick"))
    ] + connection.close()
    records = replay(packets, config="flows: {interim_volume: 20kB, interim_time: 60s}")
    assert [r["cause"] for r in where(records, url="http://www.example.com/")] == [
        "volume_limit",
        "volume_limit",
        "time_limit",
        "fin",
    ]
    assert [r["packets_up"] for r in where(records, server_port=9202)] == [3, 3, 3, 1]
    assert total(records) == size(packets)


def test_retransmissions_are_what_passed_before(replay):
    connection = Connection(7000, first_seq=2**32 - 2000)
    packets = connection.open()
    a, b, c, d = connection.up(bytes(4000), 1000)
    connection.seq[0] = (connection.seq[0] - 300) % 2**32
    overlapping = connection.up(bytes(500))
    connection.seq[0] -= 1
    keep_alive = connection.up(b"\0")
    record = one(replay(packets + [a, c, d, b, c] + overlapping + keep_alive))
    assert (record["retransmitted_bytes_up"], record["retransmitted_bytes_down"]) == (len(c) + 300, 0)


@pytest.mark.parametrize("seed", range(3))
def test_exactly_the_duplicates_are_retransmissions(replay, seed):
    rng = random.Random(seed)
    connection = Connection(7000, first_seq=rng.randrange(2**32))
    opening = connection.open()
    segments = connection.down(rng.randbytes(60000), 1000)
    repeated = rng.choices(segments, k=15)
    record = one(replay(opening + rng.sample(segments + repeated, 75)))
    assert record["retransmitted_bytes_down"] == size(repeated)


def test_the_subscriber_is_the_client_unless_told_otherwise(replay):
    inbound = Connection(22, client=SERVER, server=HANDSET).open()
    assert one(replay(inbound))["subscriber_ip"] == SERVER
    assert one(replay(inbound[1:]))["subscriber_ip"] == SERVER
    record = one(replay(inbound, "--subscribers", "10.64.0.0/10"))
    assert (record["subscriber_ip"], record["packets_up"], record["packets_down"]) == (HANDSET, 1, 2)


def test_full_tables_degrade_classification_but_not_counting(replay):
    fetches = [Connection(client_port=1024 + i).fetch("/" + "p" * 200, size=3000) for i in range(200)]
    packets = [p for step in zip(*fetches) for p in step]
    assert total(replay(packets, config="flows: {max: 16}")) == size(packets)
    assert replay.summary["counters"]["flows_evicted"]
    records = replay(packets, config="flows: {name_memory: 4KiB, buffer_memory: 4KiB}")
    assert total(records) == size(packets) and where(records, flags=["degraded"])
