import random

import pytest

from tests.support.hello import V1, V2, client_hello, crypto_frame, initial, records
from tests.support.product import one
from tests.support.wire import HANDSET, SERVER, Connection, udp


@pytest.mark.parametrize("record_size, segment_size", [(16384, 1400), (16384, 3), (100, 1400), (700, 500)])
def test_tls_hello_in_pieces(replay, record_size, segment_size):
    connection = Connection(443)
    opening = connection.open()
    segments = connection.up(records(client_hello("WWW.Netflix.com", 1800), record_size), segment_size)
    replay(opening + segments)
    assert replay.tshark("tls.handshake.type == 1", "tls.handshake.extensions_server_name") == ["WWW.Netflix.com"] or (
        segment_size < 5
    )  # tshark cannot follow a record header that is split
    segments[:3] = reversed(segments[:3])
    one(replay(opening + segments), host="www.netflix.com", module="tcp", app="NetFlix")


def test_tls_after_a_plain_dialogue(replay):
    smtp = Connection(587)
    packets = smtp.open() + smtp.down(b"220 mail ESMTP\r\n") + smtp.up(b"EHLO me\r\n") + smtp.down(b"250 STARTTLS\r\n")
    packets += smtp.up(b"STARTTLS\r\n") + smtp.down(b"220 Go\r\n") + smtp.up(records(client_hello("mail.example")))
    assert one(replay(packets))["host"] == "mail.example"


def datagrams(*payloads, port=443):
    return [udp(HANDSET, 50000, SERVER, port, payload) for payload in payloads]


@pytest.mark.parametrize("version", [V1, V2])
@pytest.mark.parametrize("seed", range(3))
def test_quic_hello_in_any_order(replay, version, seed):
    rng = random.Random(seed)
    message = client_hello("www.youtube.com", 2200)
    frames = [b"\x01\0" + crypto_frame(at, message[at : at + 200]) for at in range(0, len(message), 200)]
    rng.shuffle(frames)
    packets = [initial(b"".join(frames[i::3]), i, version) for i in range(3)]
    one(replay(datagrams(*packets, port=443 + seed)), host="www.youtube.com", app="YouTube", transport="udp")


@pytest.mark.parametrize("version", [V1, V2])
def test_tshark_reads_the_initials_that_these_tests_build(replay, version):
    replay(datagrams(initial(crypto_frame(0, client_hello("quic.example")), version=version)))
    assert replay.tshark("quic", "tls.handshake.extensions_server_name") == ["quic.example"]


def test_quic_keys_outlive_a_new_connection_id_but_not_a_retry(replay):
    message = client_hello("quic.example", 1500)
    first = initial(crypto_frame(0, message[:1000]))
    rest = b"\x02\x00\x00\x00\x00" + crypto_frame(1000, message[1000:])
    one(replay(datagrams(first, initial(rest, 1, destination_id=b"servers!"))), host="quic.example")
    one(replay(datagrams(first, initial(rest, 1, first_id=b"retried!"))), host="quic.example")
    one(replay(datagrams(first, initial(rest, 1)[:-1] + b"?")), host=None, app="QUIC")
