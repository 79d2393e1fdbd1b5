"""A capture of many subscribers, each repeating one handset of the sample under an address of its own."""
import gzip
import heapq
import random

from tests.support import wire
from tests.support.product import SAMPLE

SPAN_US = 30 * 10**6
ROUNDS = 3


def templates():
    frames = [f for f in wire.read_pcap(gzip.decompress(SAMPLE.read_bytes())) if f[12:14] == b"\x08\x00"]
    for number in range(1, 5):
        address = wire.packed(f"10.64.0.{number}")
        yield [(f, 26 if f[26:30] == address else 30) for f in frames if address in (f[26:30], f[30:34])]


def subscriber(number, template, start_us):
    address = (0x0A400001 + number).to_bytes(4, "big")
    yield start_us, wire.ethernet(wire.accounting("start", number + 1, address)[0])
    count = ROUNDS * len(template)
    for i in range(count):
        frame, at = template[i % len(template)]
        out = bytearray(frame)
        out[at : at + 4] = address
        # Each round comes from other TCP ports. Checksums go stale, and none of the programs compared checks them.
        if frame[23] == 6:
            out[34 if at == 26 else 36] ^= i // len(template) << 3
        yield start_us + 1 + i * SPAN_US // count, out


def write_workload(path, subscribers):
    rng = random.Random(1)
    kinds = list(templates())
    streams = [
        subscriber(n, kinds[n % len(kinds)], wire.EPOCH * 10**6 + rng.randrange(SPAN_US)) for n in range(subscribers)
    ]
    with open(path, "wb") as out:
        out.writelines(wire.pcap_parts(heapq.merge(*streams, key=lambda item: item[0])))
