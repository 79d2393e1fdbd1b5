"""First inputs for each target, from the sample capture and the builders that the tests use."""

import collections
import gzip
import struct
import zlib

from tests.support import gateway, hello, hlr, switch, wire
from tests.support.product import LAB, SAMPLE, TOLLGATE, run

VECTORS = [
    b'icid-value=a1;ggsn=192.0.2.1;auth-token=ab;pdp-info="pdp-item=1;pdp-sig=no;gcid=80000ABC;flow-id=({1,1},{1,2})"',
    b'icid-value="a 2";pdngw=[2001:db8::1];eps-info="eps-item=1;eps-sig=no;ecid=7;flow-id=({2,1}),eps-item=2"',
    b"icid-value=a3;icid-generated-at=192.0.2.9;ggsn=192.0.2.1;pdp-sig=no;gcid=5;auth-token=ab;flow-id=1",
]
DNS_ANSWER = bytes.fromhex("000181800001000200000000 0161076578616d706c650000010001")
DNS_ANSWER += bytes.fromhex("c00c000500010000003c00040162c00e c02700010001 0000003c0004c6336428")


def pieces(items):
    return b"".join(struct.pack("!BH", flags, len(data)) + data for flags, data in items)


def dialogues(frames):
    """By server port: for each flow of the sample, its first payloads with their directions."""
    flows = collections.defaultdict(list)
    for packet in (frame[14:] for frame in frames if frame[12:15] == b"\x08\x00\x45"):
        ports = struct.unpack_from("!HH", packet, 20)
        payload = packet[20 + (packet[32] >> 4) * 4 :] if packet[9] == 6 else packet[28:]
        if payload:
            flows[min(ports), max(ports)].append((ports[0] < ports[1], payload))
    by_port = collections.defaultdict(list)
    for (port, _), items in flows.items():
        by_port[port].append(items[:14])
    return by_port


def pcapng(frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    head += block(1, struct.pack("<HHIHHB", 1, 0, 0, 9, 1, 9))
    return head + b"".join(block(6, struct.pack("<5I", 0, 1, 2, len(f), len(f)) + f) for f in frames)


def map_answer(operation, *result):
    returned = hlr.tlv(0xA2, b"\x02\x01\x01", hlr.tlv(0x30, hlr.tlv(2, bytes([operation])), *result))
    return hlr.tlv(0x64, hlr.tlv(0x49, b"...."), hlr.dialogue(operation), hlr.tlv(0x6C, returned))


def tcap_messages():
    invokes = [switch.initial(), switch.event(switch.ANSWER), switch.report(9, True, 3), switch.notification(100, at=5)]
    return [switch.begin(b"\1", 2 + number % 3, invoke) for number, invoke in enumerate(invokes)] + [
        map_answer(hlr.SRI, hlr.tlv(0xA3, hlr.tlv(0x89, hlr.pack("001010000000001")), hlr.tlv(4, hlr.number(hlr.MSC)))),
        map_answer(
            hlr.ATI, hlr.tlv(0x30, hlr.tlv(0x30, hlr.tlv(0xA0, hlr.tlv(0xA3, hlr.tlv(0x80, hlr.cell(hlr.SEA))))))
        ),
    ]


def make_seeds():
    frames = wire.read_pcap(gzip.decompress(SAMPLE.read_bytes()))
    flows = dialogues(frames)
    datagram = wire.udp("10.64.0.1", 4000, "198.51.100.40", 4000, bytes(100))
    raw = [
        [wire.gtp(datagram, 1)],
        wire.fragments(wire.gtp(datagram), 48),
        [wire.udp("2001:db8::1", 1, "::2", 2, b"a")],
    ]
    name = hello.client_hello("a.example")
    initials = [hello.initial(hello.crypto_frame(at, name[at : at + 40]), at // 40) for at in (40, 0, 80)]
    records = run(TOLLGATE, "replay", SAMPLE, "-c", LAB, "-o", "-").stdout.encode().splitlines(True)
    entries = [b"\xf7TGE" + struct.pack("<II", len(line), zlib.crc32(line)) + line for line in records[:3]]
    mms_bodies = [[(down, data.partition(b"\r\n\r\n")[2] or data) for down, data in flow] for flow in flows[80]]
    columns = b"v;id;type;start;end;msisdn;bytes_up\r\n"
    return {
        "capture": [wire.capture([datagram]), gzip.compress(wire.capture([datagram] * 9)), pcapng(frames[:3])],
        "packets": [pieces((1, frame) for frame in frames[at : at + 12]) for at in range(0, len(frames), 12)]
        + [pieces((101, packet) for packet in packets) for packets in raw],
        "http": [pieces(flow) for flow in flows[80]],
        "tls": [pieces(flow[:2]) for flow in flows[443]] + [pieces([(0, hello.records(name, 30))])],
        "quic": [pieces((0, packet) for packet in initials)],
        "wsp": [pieces(flow) + end for flow in flows[9201] for end in (b"", b"\0")],
        "mms": [pieces((down, data[:200]) for down, data in flow) for flow in mms_bodies],
        "rtsp": [pieces(flow) for flow in flows[554]],
        "dns": [pieces([(0, DNS_ANSWER[:27]), (1, DNS_ANSWER)])],
        "radius": [data for flow in flows[1813] for _, data in flow],
        "cops": [gateway.request(1, "ab" * 16, [1, 2]), gateway.report(1, 7)],
        "vector": VECTORS,
        "tcap": tcap_messages(),
        "link": [b"\0\3\0\2\1" + struct.pack("!HB", 121, kind) + bytes(120) for kind in range(1, 15)],
        "spool": [b"TGSPOOL\1" + b"".join(entries)],
        "records": records + [columns + b'1;"a";data;2026-01-01T00:00:00Z;2026-01-01T00:00:01Z;447700900001;5\r\n'],
    }
