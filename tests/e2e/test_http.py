import random

import pytest

from tests.support import hello
from tests.support.product import one, total
from tests.support.wire import Connection, request, response, size

CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
# A body that looks like the next message, to catch a parser that searches instead of following the framing.
DECOY = b"HTTP/1.1 500 Decoy\r\n\r\nGET /decoy HTTP/1.1\r\n\r\n"
EXCHANGES = [
    ("GET", "/plain", 200, request("/plain"), response(DECOY * 100)),
    ("HEAD", "/head", 200, request("/head", method="HEAD"), b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"),
    (
        "GET",
        "/chunks",
        200,
        request("/chunks"),
        CHUNKED + (b"%x;note=1\r\n" % len(DECOY) + DECOY + b"\r\n") * 40 + b"0\r\nTrailer: yes\r\n\r\n",
    ),
    ("GET", "/cached", 304, request("/cached"), b"HTTP/1.1 304 Not Modified\r\nContent-Length: 50\r\n\r\n"),
    (
        "POST",
        "/form",
        201,
        request("/form", method="POST", headers="Expect: 100-continue\r\n", body=DECOY * 60),
        b"HTTP/1.1 100 Continue\r\n\r\n" + response(b"done", "201 Created"),
    ),
    (
        "PUT",
        "/stream",
        204,
        request("/stream", method="PUT", headers="Transfer-Encoding: chunked\r\n") + b"3\r\nabc\r\n0\r\n\r\n",
        b"HTTP/1.1 204 No Content\r\n\r\n",
    ),
    ("GET", "/last", 404, request("/last"), b"HTTP/1.0 404 Not Found\r\n\r\n" + DECOY * 50),
]
EXPECTED = [(method, "http://www.example.com" + path, status) for method, path, status, _, _ in EXCHANGES]


def outline(records):
    return [(r.get("method"), r.get("url"), r.get("status")) for r in records]


def test_keep_alive_gives_each_transaction_its_own_packets(replay):
    connection = Connection()
    groups = [connection.open()]
    groups += [
        connection.up(ask) + connection.down(answer) + connection.segment(0, 16) for *_, ask, answer in EXCHANGES
    ]
    groups.append(connection.close())
    records = replay([packet for group in groups for packet in group])
    assert replay.tshark("http.request", "http.request.uri") == [path for _, path, *_ in EXCHANGES]
    assert outline(records) == EXPECTED
    sizes = [size(group) for group in groups]
    assert [total([r]) for r in records] == [sizes[0] + sizes[1], *sizes[2:-2], sizes[-2] + sizes[-1]]


def test_pipelined_messages_share_a_packet_by_their_bytes(replay):
    connection = Connection()
    asks, answers = [request("/a"), request("/bb")], [response(b"1" * 300), response(b"2" * 20, "404 No")]
    first, second = replay(connection.up(b"".join(asks)) + connection.down(b"".join(answers)))
    assert (first["bytes_up"], first["bytes_down"]) == (40 + len(asks[0]), 40 + len(answers[0]))
    assert (second["bytes_up"], second["bytes_down"], second["status"]) == (len(asks[1]), len(answers[1]), 404)


@pytest.mark.parametrize("seed", range(12))
def test_segmentation_reordering_and_duplicates_change_nothing(replay, seed):
    rng = random.Random(seed)
    connection = Connection(rng.choice([80, 443, 554, 31337]), first_seq=2**32 - rng.randrange(1, 5000))
    opening = connection.open()
    mss = rng.choice([1, 7, 100, 536, 1400])
    packets = []
    for batch in [EXCHANGES] if seed % 2 else [[exchange] for exchange in EXCHANGES]:
        packets += connection.up(b"".join(e[3] for e in batch), mss) + connection.down(
            b"".join(e[4] for e in batch), mss
        )
    packets += [packet for packet in packets if rng.random() < 0.05 and mss > 1][:3]
    order = sorted(range(len(packets)), key=lambda i: i + rng.uniform(0, 2 if mss > 500 else 6))
    packets = opening + [packets[i] for i in order] + connection.close()
    records = replay(packets)
    assert outline(records) == EXPECTED
    assert total(records) == size(packets)


@pytest.mark.parametrize(
    "lost, expected",
    [
        ("body", [("/1", 200), ("/2", 404), ("/3", 500)]),
        ("response head", [("/1", 200), ("/2", None), ("/3", 500)]),
        ("request", [("/1", 200), (None, 404), ("/3", 500)]),
    ],
)
def test_a_capture_gap_costs_only_what_was_in_it(replay, lost, expected):
    connection = Connection()
    packets = connection.open()
    for path, status in (("/1", "200 OK"), ("/2", "404 No"), ("/3", "500 Oops")):
        exchange = connection.up(request(path)) + connection.down(response(bytes(4000), status))
        if path == "/2":
            del exchange[["request", "response head", "body"].index(lost)]
        packets += exchange
    records = replay(packets)
    assert [(r["url"][-2:] if "url" in r else None, r.get("status")) for r in records] == expected
    assert total(records) == size(packets) and records[2]["bytes_down"] > 4000


def test_a_connection_joined_in_the_middle_of_a_download(replay):
    connection = Connection(8099)
    packets = connection.down(bytes(100000)) + connection.up(request("/next")) + connection.down(response(b"ok"))
    record = one(replay(packets), url="http://www.example.com/next", status=200, subscriber_ip="10.64.0.1")
    assert (total([record]), record["flags"]) == (size(packets), ["midstream"])


@pytest.mark.parametrize(
    "head, host, url",
    [
        (request("/a?b", "WWW.Example.COM:8080"), "www.example.com", "http://WWW.Example.COM:8080/a?b"),
        (request("http://user@real.example/x", "forged.example"), "real.example", "http://user@real.example/x"),
        (request("/", "[2001:db8::1]:81"), "2001:db8::1", "http://[2001:db8::1]:81/"),
        (b"GET /old HTTP/1.0\n\n", None, "http://198.51.100.40/old"),
        (b"PROPFIND /a b HTTP/1.1\r\nhOsT:  dav.example. \r\n\r\n", "dav.example", "http://dav.example./a b"),
        (request('/"\\\x01\xff\xc3\xa9'), "www.example.com", 'http://www.example.com/"\\\x01%ff\u00e9'),
    ],
)
def test_url_and_host(replay, head, host, url):
    record = one(replay(Connection().up(head)))
    assert (record.get("host"), record["url"]) == (host, url)


@pytest.mark.parametrize("early", [False, True])
def test_connect_takes_its_host_from_the_hello_inside(replay, early):
    connection = Connection(3128)
    packets = connection.open() + connection.up(request("192.0.2.7:443", method="CONNECT"))
    packets += connection.down(response(b"who?", "407 Auth")) + connection.up(
        request("192.0.2.7:443", method="CONNECT")
    )
    steps = [
        lambda: connection.down(b"HTTP/1.1 200 Connected\r\n\r\n"),
        lambda: connection.up(hello.records(hello.client_hello("inner.example", 2000))),
    ]
    packets += [packet for step in (reversed(steps) if early else steps) for packet in step()]
    records = replay(packets + connection.down(DECOY) + connection.up(request("/hidden")))
    assert [(r["method"], r["host"], r["status"]) for r in records] == [
        ("CONNECT", "192.0.2.7", 407),
        ("CONNECT", "inner.example", 200),
    ]


def test_an_upgrade_keeps_the_rest_of_the_connection(replay):
    connection = Connection()
    packets = connection.open() + connection.up(request("/chat", headers="Upgrade: websocket\r\n"))
    packets += connection.down(b"HTTP/1.1 101 Switching\r\n\r\n") + connection.up(request("/not-http"))
    assert total([one(replay(packets), url="http://www.example.com/chat", status=101)]) == size(packets)


def test_limits_on_urls_headers_and_pipelines(replay):
    connection = Connection()
    record = one(replay(connection.open() + connection.up(request("/" + "u" * 9000))))
    assert (len(record["url"]), record["host"], record["flags"]) == (4096, "www.example.com", ["url_truncated"])
    packets = connection.open() + connection.up(request(headers="X: endless\r\n" * 30000))
    assert total([one(replay(packets), flags=["malformed"])]) == size(packets)
    packets = connection.open() + connection.up(b"".join(request(f"/{i}") for i in range(600)))
    records = replay(packets + connection.down(response() * 600))
    assert [r["url"].split("/")[-1] for r in records] == [str(i) for i in range(600)]


def test_the_port_does_not_outvote_the_content(replay):
    ssh, tls = Connection(80), Connection(80, client_port=40001)
    packets = ssh.open() + ssh.down(b"SSH-2.0-OpenSSH_9.2\r\n") + ssh.up(b"SSH-2.0-OpenSSH_9.2\r\n")
    packets += tls.open() + tls.up(hello.records(hello.client_hello("secure.example"))) + Connection(443).fetch()
    assert [(r["module"], r["app"]) for r in replay(packets)] == [("tcp", "SSH"), ("tcp", "TLS"), ("http", "HTTP")]


def test_urls_can_be_shortened_to_the_host(replay):
    targets = ["/private?q=1", "http://me:secret@b.example:8080/private", "/" + "x" * 5000]
    connections = [Connection(client_port=40000 + n) for n in range(3)]
    packets = [p for c, target in zip(connections, targets) for p in c.fetch(target, "a.example")]
    rules = "rules: [{service: private, rating_group: 2, url: 'http://a.example/p'}, {service: b, rating_group: 1}]"
    whole, short = (replay(packets, config=f"records: {{urls: {how}}}\n{rules}") for how in ("full", "host"))
    assert sorted(r["url"] for r in short) == ["http://a.example", "http://a.example", "http://b.example:8080"]
    assert [{**r, "url": ""} for r in short] == [{**r, "url": ""} for r in whole] and one(short, service="private")
