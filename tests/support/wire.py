"""Builds packets and capture files byte by byte. The tests have tshark confirm what comes out."""
import hashlib
import ipaddress
import struct

HANDSET, SERVER = "10.64.0.1", "198.51.100.40"
EPOCH = 1767225600
QOS = "99-1B931F7396FEFE74831040"
FIN, SYN, RST, ACK = 1, 2, 4, 16
MACS = bytes.fromhex("020000000002020000000001")


def packed(address):
    return ipaddress.ip_address(address).packed


def ip(source, destination, protocol, payload, ident=0, fragment=0):
    source, destination = packed(source), packed(destination)
    if len(source) == 16:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + source + destination + payload
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), ident, fragment, 64, protocol, 0)
    header += source + destination
    checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
    return header[:10] + struct.pack("!H", checksum) + header[12:] + payload


def udp(source, source_port, destination, port, payload):
    return ip(source, destination, 17, struct.pack("!HHHH", source_port, port, 8 + len(payload), 0) + payload)


def fragments(packet, size, ident=7):
    """`size` is the payload of each, a multiple of 8."""
    is_v6 = packet[0] >> 4 == 6
    source, destination, protocol, payload = (
        (packet[8:24], packet[24:40], packet[6], packet[40:])
        if is_v6
        else (packet[12:16], packet[16:20], packet[9], packet[20:])
    )
    pieces = [(at, payload[at : at + size], at + size < len(payload)) for at in range(0, len(payload), size)]
    if is_v6:
        return [
            ip(source, destination, 44, struct.pack("!BBHI", protocol, 0, at | more, ident) + piece)
            for at, piece, more in pieces
        ]
    return [ip(source, destination, protocol, piece, ident, at // 8 | more << 13) for at, piece, more in pieces]


def gtp(inner, extensions=0, kind=255):
    options = b"\0\0\0\x85" + b"\x01\x10\x09\x85" * (extensions - 1) + b"\x01\x10\x09\0" if extensions else b""
    header = struct.pack("!BBHI", 0x34 if extensions else 0x30, kind, len(options) + len(inner), 1)
    return udp("192.0.2.9", 2152, "192.0.2.1", 2152, header + options + inner)


def ethernet(packet):
    return (MACS + (b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00") + packet).ljust(60, b"\0")


class Connection:
    """Each method returns a list of IP packets."""

    def __init__(self, port=80, client=HANDSET, server=SERVER, client_port=40000, first_seq=1000, mss=1400):
        self.ends = [(client, client_port), (server, port)]
        self.seq = [first_seq, (first_seq * 7 + 5) % 2**32]
        self.mss = mss

    def segment(self, side, flags, payload=b""):
        (source, source_port), (destination, port) = self.ends[side], self.ends[1 - side]
        header = struct.pack(
            "!HHIIBBHHH",
            source_port,
            port,
            self.seq[side],
            self.seq[1 - side] if flags & ACK else 0,
            0x50,
            flags,
            65535,
            0,
            0,
        )
        self.seq[side] = (self.seq[side] + len(payload) + bool(flags & (SYN | FIN))) % 2**32
        return [ip(source, destination, 6, header + payload)]

    def open(self):
        return self.segment(0, SYN) + self.segment(1, SYN | ACK) + self.segment(0, ACK)

    def send(self, side, data, size=None):
        size = size or self.mss
        return [p for at in range(0, len(data), size) for p in self.segment(side, ACK, data[at : at + size])]

    def up(self, data, size=None):
        return self.send(0, data, size)

    def down(self, data, size=None):
        return self.send(1, data, size)

    def close(self):
        return self.segment(0, FIN | ACK) + self.segment(1, FIN | ACK) + self.segment(0, ACK)

    def fetch(self, path="/", host="www.example.com", size=100):
        return self.open() + self.up(request(path, host)) + self.down(response(b"x" * size)) + self.close()


def request(path="/", host="www.example.com", method="GET", headers="", body=b""):
    length = f"Content-Length: {len(body)}\r\n" if body else ""
    return f"{method} {path} HTTP/1.1\r\nHost: {host}\r\n{headers}{length}\r\n".encode("latin-1") + body


def response(body=b"", status="200 OK", headers=""):
    return f"HTTP/1.1 {status}\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


def attribute(kind, value):
    value = value.encode() if isinstance(value, str) else struct.pack("!I", value) if isinstance(value, int) else value
    return bytes([kind, len(value) + 2]) + value


def radius(
    status,
    number=1,
    address=HANDSET,
    session=None,
    prefix=None,
    delegated=None,
    apn="internet",
    qos=QOS,
    rat=6,
    plmn="00101",
    charging="0400",
    delay=0,
    last=False,
    gateway="192.0.2.1",
    secret=b"lab",
    ident=0,
):
    """The payload of an accounting request. `number` picks the subscriber."""
    code = {"start": 1, "stop": 2, "interim": 3, "on": 7, "off": 8}[status]
    body = attribute(40, code) + attribute(4, packed(gateway)) + attribute(41, delay)
    if code < 7:
        session = session or number
        vendor = [
            (1, f"00101{number:010}"),
            (2, 1000 + session),
            (5, qos),
            (6, packed("192.0.2.9")),
            (7, packed(gateway)),
            (13, charging),
            (18, plmn),
            (21, bytes([rat])),
        ] + [(11, b"\xff")] * last
        body += attribute(44, f"s{session}") + attribute(31, f"{447700900000 + number}") + attribute(30, apn)
        body += b"".join(attribute(26, struct.pack("!I", 10415) + attribute(*pair)) for pair in vendor)
        body += attribute(8, packed(address)) if address else b""
        for kind, text in ((97, prefix), (123, delegated)):
            if text:
                network = ipaddress.ip_network(text)
                body += attribute(kind, bytes([0, network.prefixlen]) + network.network_address.packed[:8])
    header = struct.pack("!BBH", 4, ident, 20 + len(body))
    return header + hashlib.md5(header + bytes(16) + body + secret).digest() + body


def accounting(*arguments, sender="192.0.2.1", **options):
    return [udp(sender, 50000, "192.0.2.2", 1813, radius(*arguments, **options))]


def timed(items, step=0.001):
    """(microseconds, packet) pairs. A number among the packets lets so many seconds pass."""
    now = EPOCH * 10**6
    for item in items:
        if isinstance(item, bytes):
            yield now, item
        now += round((step if isinstance(item, bytes) else item) * 10**6)


def pcap_parts(frames, link_type=1, order="<", nanoseconds=False, snap=262144):
    yield struct.pack(order + "IHHiIII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)
    for time_us, frame in frames:
        fraction = time_us % 10**6 * (1000 if nanoseconds else 1)
        yield struct.pack(order + "IIII", time_us // 10**6, fraction, min(len(frame), snap), len(frame)) + frame[
            :snap
        ]


def pcap(frames, **options):
    return b"".join(pcap_parts(frames, **options))


def read_pcap(data):
    """The frames of a little-endian file."""
    frames, at = [], 24
    while at + 16 <= len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        frames.append(data[at + 16 : at + 16 + length])
        at += 16 + length
    return frames


def capture(items, **options):
    return pcap([(time_us, ethernet(packet)) for time_us, packet in timed(items)], **options)


def size(items):
    return sum(len(item) for item in items if isinstance(item, bytes))
