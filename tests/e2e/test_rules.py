import json

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR

from tests.support import hello, wire
from tests.support.product import LAB, SAMPLE, one, tollgate, tollgate_json, total, where
from tests.support.wire import HANDSET, SERVER, Connection, accounting, size, udp


def rules(*conditions, extra=""):
    """Rules named r0, r1 and so on, and then `rest`."""
    listed = [{"service": f"r{i}", "rating_group": i, **c} for i, c in enumerate(conditions)]
    return (
        "rules:\n"
        + "".join(f"  - {json.dumps(r)}\n" for r in listed + [{"service": "rest", "rating_group": 99}])
        + extra
    )


@pytest.mark.parametrize(
    "matching, failing",
    [
        ({"module": "http"}, {"module": ["tcp", "rtsp"]}),
        ({"app": "netflix"}, {"app": "YouTube"}),
        ({"category": "Video"}, {"category": "Chat"}),
        ({"host": "WWW.netflix.com"}, {"host": "netflix.com"}),
        ({"host": "*.netflix.com"}, {"host": ["*.www.netflix.com", "*.etflix.com"]}),
        ({"host": ".www.netflix.com"}, {"host": ".ww.netflix.com"}),
        ({"url": "HTTP://www.netflix.com/watch/"}, {"url": ["http://www.netflix.co", "http://www.netflix.com/Watch"]}),
        ({"url_regex": ["nothing", r"/watch/\d+$"]}, {"url_regex": "^/watch"}),
        ({"server": ["2001:db8::/32", "198.51.100.0/26"]}, {"server": "198.51.100.0/27"}),
        ({"port": "70-90"}, {"port": [79, 81]}),
        ({"apn": "INTERNET"}, {"apn": "inter"}),
        ({"qos": "99-*"}, {"qos": "05-*"}),
        ({"rat": ["utran", 6]}, {"rat": "nr"}),
        ({"serving_plmn": "001*"}, {"serving_plmn": "001010"}),
        ({"port": 80, "apn": "internet"}, {"port": 80, "apn": "mms"}),
    ],
)
def test_each_condition(replay, matching, failing):
    packets = accounting("start") + Connection().fetch("/watch/42", "www.netflix.com")
    one(replay(packets, config=rules(failing, matching, matching)), server_port=80, service="r1", rating_group=1)


def test_dot_segments_do_not_stay_under_a_prefix(replay):
    paths = ["/free/a?x=/../", "/free/../paid", "/free/%2E%2e/paid"]
    packets = [p for i, path in enumerate(paths) for p in Connection(client_port=2000 + i).fetch(path)]
    records = replay(packets, config=rules({"url": "http://www.example.com/free/"}))
    assert [r["service"] for r in records] == ["r0", "rest", "rest"]


def test_bytes_before_the_verdict_go_to_the_final_service(replay):
    connection = Connection(443)
    packets = connection.open() + [30] + connection.up(hello.records(hello.client_hello("zero.example", 5000)))
    records = replay(
        packets, config=rules({"host": "zero.example"}, extra="flows: {interim_time: 5s, interim_volume: 1000}")
    )
    assert total(where(records, service="r0")) == size(packets)


def test_each_transaction_has_its_own_service(replay):
    connection = Connection(server="198.51.100.10")
    packets = connection.open()
    for host in ("portal.example.com", "other.example.com", "portal.example.com"):
        packets += connection.up(wire.request("/", host)) + connection.down(wire.response(bytes(3000)))
    assert [r["mode"] for r in replay(packets, "-c", LAB)] == ["free", "volume", "free"]


def test_a_forged_name_is_charged_by_the_next_rule_and_flagged(replay):
    tls = Connection(443)
    packets = Connection().fetch("/", "portal.example.com") + tls.open()
    records = replay(packets + tls.up(hello.records(hello.client_hello("portal.example.com"))), "-c", LAB)
    assert [(r["service"], r["flags"]) for r in records] == [("internet", ["pin_mismatch"])] * 2


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    "resolver, name, wait, service",
    [
        ("192.0.2.53", "Zero.example", 600, "r0"),
        ("192.0.2.66", "zero.example", 0, "rest"),
        ("192.0.2.53", "other.example", 0, "rest"),
        ("192.0.2.53", "zero.example", 7200, "rest"),
    ],
)
def test_a_pin_learnt_from_a_trusted_resolver(replay, workers, resolver, name, wait, service):
    answer = DNS(
        qr=1,
        qd=DNSQR(qname=name),
        an=DNSRR(rrname=name, type="CNAME", rdata="cdn.example", ttl=30)
        / DNSRR(rrname="cdn.example", rdata=SERVER, ttl=30),
    )
    packets = [udp(resolver, 53, "10.64.0.9", 5353, bytes(answer)), wait] + Connection().fetch("/", "zero.example")
    config = rules({"host": "zero.example", "mode": "free", "pin_dns": True}, extra="trusted_resolvers: 192.0.2.53")
    one(replay(packets, "--workers", workers, config=config), server_port=80, service=service)


def test_retransmissions_can_be_left_uncharged(replay):
    packets = Connection().fetch(size=3000)
    packets.insert(6, packets[4])
    record = one(replay(packets, config=rules({"retransmissions": "free"})))
    assert (total([record]), record["uncharged_bytes"]) == (size(packets), len(packets[4]))


def test_time_counts_once_across_parallel_flows(replay):
    beat = [udp(HANDSET, 5001, SERVER, 6000, b"a"), udp(HANDSET, 5002, SERVER, 6000, b"b"), 0.998]
    records = replay(beat * 60 + [40] + beat * 10, config=rules({"port": 6000, "mode": "time"}))
    assert sum(r["seconds"] for r in records) == 70


def test_requests_as_events(replay):
    connection = Connection()
    packets = connection.open() + connection.up(wire.request()) + connection.down(wire.response(bytes(5000)))
    packets += connection.up(wire.request()) + connection.down(wire.response(status="404 No"))
    records = replay(packets, config=rules({"mode": "event", "event": "request"}, extra="flows: {interim_volume: 2kB}"))
    assert len(records) > 2 and sum(r["events"] for r in records) == 1


def test_aggregation_by_subscriber_service_and_period(replay):
    packets = accounting("start")
    for i in range(6):
        packets += (
            Connection(client_port=2000 + i).fetch(host="a.example") + Connection(81, client_port=2000 + i).fetch()
        )
        packets += [20]
    detailed = replay(packets, config=rules({"host": "a.example"}))
    summed = replay(packets, config=rules({"host": "a.example"}, extra="flows: {aggregate: 1m}"))
    mine = where(summed, msisdn="447700900001", cause="period", server_ip=None)
    assert sorted((r["service"], r["start"][14:16]) for r in mine) == [
        ("r0", "00"),
        ("r0", "01"),
        ("rest", "00"),
        ("rest", "01"),
    ]
    assert total(where(mine, service="r0")) == total(where(detailed, service="r0"))
    assert total(summed) == size(packets)


def test_long_lists(replay, tmp_path):
    (tmp_path / "hosts").write_text("".join(f"*.site{i}.example\n" for i in range(100000)))
    (tmp_path / "prefixes").write_text(
        "".join(f"198.{i >> 11}.{i >> 3 & 255}.{i % 8 * 32}/28\n" for i in range(110000))
    )
    packets = Connection(server="198.51.100.40").fetch("/", "a.b.site99999.example")
    packets += Connection(server="198.51.100.50").fetch("/", "a.site7.example") + Connection(81).fetch(
        "/", "site7.example"
    )
    records = replay(packets, config=rules({"host_file": "hosts", "pin_file": "prefixes"}))
    assert [r["service"] for r in records] == ["r0", "rest", "rest"]


@pytest.mark.parametrize(
    "conditions, warning",
    [
        ([{"host": "a.example", "mode": "free"}], "not pinned"),
        ([{"app": "WhatsApp", "mode": "external"}], "not pinned"),
        ([{"url": "http://a.example/", "mode": "event"}], "not pinned"),
        ([{"host": ".example"}, {"host": ["a.example", "*.b.example"], "port": 80}], "rule 1 (r0, line 2) takes all"),
        ([{"host": "a.example"}, {"url": "http://a.example/x"}], "takes all"),
        ([{"server": ["10.0.0.0/9", "10.128.0.0/9"]}, {"server": "10.0.0.0/8"}], "takes all"),
        ([{"module": "tcp", "url": "http://a.example/"}], "only the modules"),
        ([{"host": "a.example", "pin_dns": True}], "no trusted_resolvers"),
        ([{"host": []}], "list is empty"),
        (
            [
                {"host": "a.example", "mode": "free", "pin": "192.0.2.1"},
                {"host": "a.example"},
                {"apn": "ims", "mode": "free"},
            ],
            None,
        ),
    ],
)
def test_check(tmp_path, conditions, warning):
    (tmp_path / "c.yaml").write_text(rules(*conditions))
    found = tollgate_json("check", "-c", tmp_path / "c.yaml")["warnings"]
    assert [warning in w["warning"] for w in found] == ([True] if warning else [])


def test_the_lab_is_clean():
    assert "warning" not in tollgate("check", "-c", LAB).stdout


def test_explain_a_url():
    url = "http://portal.example.com/"
    assert tollgate_json("explain", "-c", LAB, url, "--server", "198.51.100.10")["service"] == "portal"
    text = tollgate("explain", "-c", LAB, url, "--server", SERVER).stdout
    for part in ("host portal.example.com does not match", f"not pinned to {SERVER}", "module http", "(internet, line"):
        assert part in text


def test_explain_agrees_with_replay(replay):
    services = {r["id"]: r["service"] for r in replay(SAMPLE.read_bytes(), "-c", LAB)}
    assert {f["id"]: f["service"] for f in tollgate_json("explain", "-c", LAB, SAMPLE)} == services
    assert "MATCH" in tollgate("explain", "-c", LAB, SAMPLE, "--flow", "games.example.com").stdout
    assert "no flow" in tollgate("explain", "-c", LAB, SAMPLE, "--flow", "nobody", status=1).stderr
