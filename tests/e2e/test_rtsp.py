import struct

import pytest

from tests.support.product import LAB, one, total, where
from tests.support.wire import HANDSET, SERVER, Connection, size, udp

URL = "rtsp://media.example.com/film"
RTP = b"\x80\x00" + bytes(170)


class Player:
    def __init__(self, client_port=40000, url=URL, session="abc"):
        self.control = Connection(554, client_port=client_port)
        self.url, self.session, self.sequence = url, session, 0

    def ask(self, method, track="", transport="", reply="", status="200 OK", body=""):
        self.sequence += 1
        common = f"CSeq: {self.sequence}\r\n" + (f"Session: {self.session}\r\n" if method != "DESCRIBE" else "")
        common += f"Transport: {transport}" if transport else ""
        end = "\r\n" if transport else ""
        return self.control.up(
            f"{method} {self.url}{track} RTSP/1.0\r\n{common}{end}\r\n".encode()
        ) + self.control.down(
            f"RTSP/1.0 {status}\r\n{common}{reply}{end}Content-Length: {len(body)}\r\n\r\n{body}".encode()
        )

    def set_up(self, ports=(5000, 5002), source=""):
        packets = self.ask("DESCRIBE", body="v=0\r\n")
        for port in ports:
            packets += self.ask(
                "SETUP",
                f"/trackID={port}",
                f"RTP/AVP;unicast;client_port={port}-{port + 1}",
                f";server_port={port + 1000}-{port + 1001}{source}",
            )
        return packets


def media(seconds, ports=(5000, 5001, 5002), server=SERVER):
    beat = [udp(server, port + 1000, HANDSET, port, RTP) for port in ports]
    return (beat + [1 - 0.001 * len(beat)]) * seconds


def seconds(records, **fields):
    return sum(r["seconds"] for r in where(records, **fields))


@pytest.mark.parametrize("server", [SERVER, "198.51.100.41"])
def test_playing_time_counts_once_and_leaves_out_the_pause(replay, server):
    player = Player()
    packets = player.control.open() + player.set_up(source=f";source={server}") + [5] + player.ask("PLAY")
    packets += media(20, server=server) + player.ask("PAUSE") + [200] + player.ask("PLAY") + media(10, server=server)
    packets += player.ask("TEARDOWN") + [3] + player.control.close()
    records = replay(packets, "-c", LAB, "--workers", 2)
    assert replay.tshark("rtsp.method == SETUP", "rtsp.url") == [f"{URL}/trackID=5000", f"{URL}/trackID=5002"]
    mine = where(records, module="rtsp", url=URL, service="stream", subscriber_ip=HANDSET, host="media.example.com")
    assert total(mine) == size(packets) and seconds(mine) == 30


def test_interleaved_media(replay):
    player = Player()
    packets = (
        player.control.open() + player.ask("SETUP", "/trackID=1", "RTP/AVP/TCP;interleaved=0-1") + player.ask("PLAY")
    )
    decoy = b"\x80\x00RTSP/1.0 200 OK\r\nCSeq: 3\r\n\r\n" + bytes(500)
    for _ in range(12):
        packets += player.control.down((b"$\0" + struct.pack("!H", len(decoy)) + decoy) * 3, 401) + [0.996]
    packets += player.ask("PAUSE") + [50] + player.ask("TEARDOWN")
    assert one(replay(packets, "-c", LAB), url=URL, flags=None)["seconds"] == 12


def test_a_refused_pause_stops_nothing_and_a_lost_teardown_ends_with_the_media(replay):
    player = Player()
    packets = player.control.open() + player.set_up() + player.ask("PLAY") + media(5)
    packets += player.ask("PAUSE", status="455 No") + media(6) + [1000, udp(HANDSET, 1, SERVER, 2, b"")]
    assert seconds(replay(packets, "-c", LAB), url=URL) == 10


def test_a_stream_outlives_its_control_connection(replay):
    first, second = Player(), Player(40001)
    packets = first.control.open() + first.set_up() + first.ask("PLAY") + first.control.close() + media(400)
    packets += second.control.open() + second.ask("PAUSE") + [30] + second.ask("TEARDOWN")
    records = replay(packets, "-c", LAB)
    assert seconds(records, url=URL) == 400 and total(where(records, service="stream")) == size(packets)


def test_ports_pass_to_the_next_stream_and_then_to_nobody(replay):
    player = Player()
    packets = player.control.open() + player.set_up() + player.ask("PLAY") + media(4) + player.ask("TEARDOWN")
    player.url, player.session = URL + "2", "def"
    packets += player.set_up() + player.ask("PLAY") + media(7) + player.ask("TEARDOWN") + [20] + media(2)
    records = replay(packets, "-c", LAB)
    assert (seconds(records, url=URL), seconds(records, url=URL + "2")) == (4, 7)
    assert total(where(records, service="internet", module="other")) == size(media(2))


def test_media_gets_the_service_of_a_rule_on_the_control_port(replay):
    player = Player()
    packets = player.control.open() + player.set_up() + player.ask("PLAY") + media(2)
    assert {r.get("service") for r in replay(packets, config="rules: [{service: tv, rating_group: 1, port: 554}]")} == {
        "tv"
    }
