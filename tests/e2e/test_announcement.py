"""What the caller hears before a call to a ported number."""
import array
import math
import socket
import struct

import pytest

from tests.support import wire
from tests.support.product import LAB, run, tshark
from tests.support.sip import Phone, offer
from tests.support.telephony import PORTED_OUT

NUMBER = f"tel:+{PORTED_OUT}"
AMR_BITS = {"AMR": [95, 103, 118, 134, 148, 159, 204, 244], "AMR-WB": [132, 177, 253, 285, 317, 365, 397, 461, 477]}


def samples(*source, data=b""):
    return array.array("h", run("ffmpeg", *source, "-ar", 8000, "-f", "s16le", "-", input=data).stdout)


def likeness(heard, wanted):
    """The best correlation, allowing for a codec's delay."""

    def dot(a, b):
        return sum(x * y for x, y in zip(a, b))

    return max(dot(heard[lag::3], wanted[::3]) for lag in range(70)) / math.sqrt(
        dot(heard[::3], heard[::3]) * dot(wanted[::3], wanted[::3])
    )


def stored_frame(payload, name):
    """From the bandwidth-efficient packing of RFC 4867 to its file format."""
    bits = "".join(f"{byte:08b}" for byte in payload)
    speech = bits[10 : 10 + AMR_BITS[name][int(bits[5:9], 2)]]
    whole = "0" + bits[5:10] + "00" + speech + "0" * (-len(speech) % 8)
    return int(whole, 2).to_bytes(len(whole) // 8, "big")


@pytest.mark.parametrize(
    "codec, parameters",
    [
        ("0 PCMU/8000", ""),
        ("8 PCMA/8000", ""),
        ("97 AMR/8000", ""),
        ("98 AMR-WB/16000", "octet-align=1; mode-set=0,1,2"),
        ("98 AMR-WB/16000", ""),
    ],
)
def test_the_rtp_is_the_prompt(exchange, tmp_path, codec, parameters):
    name, rate = codec.split()[1].split("/")
    with socket.socket(type=socket.SOCK_DGRAM) as ear:
        ear.bind(("127.0.0.1", 0))
        body = offer(ear.getsockname()[1], codec, parameters) + "m=video 9 RTP/AVP 31\r\n"
        exchange.open().caller.invite(NUMBER, body=body)
        early = exchange.caller.expect(183)
        assert f"a=rtpmap:{codec}" in early.body and "m=video 0" in early.body
        packets = []
        ear.settimeout(1)
        with pytest.raises(TimeoutError):
            while True:
                packets.append(ear.recv(2000))
    exchange.hang_up(exchange.connect()[1])

    headers = [struct.unpack("!BBHI", packet[:8]) for packet in packets]
    assert {(b[1], b[2] - a[2], b[3] - a[3]) for a, b in zip(headers, headers[1:])} == {
        (int(codec.split()[0]), 1, int(rate) // 50)
    }
    payloads = [packet[12:] for packet in packets]
    if name in AMR_BITS:
        frames = [payload[1:] if parameters else stored_frame(payload, name) for payload in payloads]
        heard = samples("-i", "-", data=f"#!{name}\n".encode() + b"".join(frames))
        (tmp_path / "rtp.pcap").write_bytes(
            wire.capture([wire.udp("192.0.2.1", 7000, "192.0.2.2", 7000, p) for p in packets])
        )
        packing = "RFC 3267 octet aligned" if parameters else "RFC 3267 BW-efficient"
        band = "Wideband AMR" if name == "AMR-WB" else "Narrowband AMR"
        options = ["-d", "udp.port==7000,rtp", "-d", f"rtp.pt=={codec.split()[0]},amr"]
        options += ["-o", f"amr.encoding.version:{packing}", "-o", f"amr.mode:{band}"]
        assert len(tshark(tmp_path / "rtp.pcap", "amr && !_ws.expert", "frame.number", options=options)) == len(packets)
    else:
        heard = samples("-f", "alaw" if name == "PCMA" else "mulaw", "-ar", 8000, "-i", "-", data=b"".join(payloads))
    assert likeness(heard, samples("-i", LAB.parent / "ported.wav")) > (0.75 if name in AMR_BITS else 0.99)


def test_a_caller_who_requires_reliable_responses_gets_one(exchange):
    exchange.open().caller.invite(NUMBER, Require="100rel")
    early = exchange.caller.expect(183)
    exchange.caller.within(early, "PRACK", RAck=f"{early['RSeq']} 1 INVITE")
    exchange.caller.expect(200)
    exchange.hang_up(exchange.connect()[1])


@pytest.mark.parametrize("outcome", ["played", "refused", "silent", "endless"])
def test_an_external_server(exchange, outcome):
    media = Phone(exchange.ports[5060])
    exchange.edit("prompt: ported.wav", f'server: "sip:annc@{media.here};play=file:///moved.wav", limit: 1s')
    exchange.open().caller.invite(NUMBER, body=offer(7))
    invite = media.expect("INVITE")
    assert (invite.uri, invite.body) == (f"sip:annc@{media.here};play=file:///moved.wav", offer(7))
    if outcome != "silent":
        answer = media.reply(invite, 488) if outcome == "refused" else media.reply(invite, 200, offer(8))
        media.expect("ACK")
    if outcome in ("played", "endless"):
        assert exchange.caller.expect(183).body == offer(8)
        if outcome == "played":
            media.within(answer, "BYE", invite=invite)
        media.expect(200 if outcome == "played" else "BYE")
    exchange.hang_up(exchange.connect()[1])
    assert exchange.records()[0].get("flags") == (["announcement_failed"] if outcome in ("refused", "silent") else None)
