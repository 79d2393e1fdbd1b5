import pytest

from tests.support import wire
from tests.support.product import one, total, where
from tests.support.wire import HANDSET, SERVER, Connection, accounting, udp

FIRST, SECOND = "447700900001", "447700900002"


def ping(length, address=HANDSET):
    """A packet of one long-lived flow, known by its length."""
    return [
        udp(
            address,
            5000,
            "2001:db8:ff::1" if ":" in address else SERVER,
            6000,
            bytes(length - (48 if ":" in address else 28)),
        )
    ]


def usage(records, *fields):
    sums = {}
    for record in where(records, server_port=6000):
        key = tuple(record.get(field) for field in fields) if fields else record.get("msisdn")
        sums[key] = sums.get(key, 0) + total([record])
    return sums


def test_a_start_names_the_subscriber_and_the_side(replay):
    inbound = Connection(22, client=SERVER, server=HANDSET).open()
    record = one(replay(accounting("start", apn="Internet") + inbound), subscriber_port=22)
    assert replay.tshark("radius", "e212.imsi", "radius.Framed-IP-Address") == [["001010000000001", HANDSET]]
    expected = dict(
        imsi="001010000000001",
        msisdn=FIRST,
        payment="prepaid",
        apn="internet",
        qos=wire.QOS,
        rat="eutran",
        charging_id=1001,
        ggsn_address="192.0.2.1",
        sgsn_address="192.0.2.9",
        serving_plmn="00101",
        subscriber_ip=HANDSET,
    )
    assert {key: record[key] for key in expected} == expected


STORIES = {
    "before start and after stop": (
        ping(100) + accounting("start") + ping(200) + accounting("stop") + ping(400),
        {None: 500, FIRST: 200},
    ),
    "interim without start": (accounting("interim") + ping(100), {FIRST: 100}),
    "interim after its stop": (
        accounting("start") + accounting("stop") + accounting("interim") + ping(100),
        {None: 100},
    ),
    "retransmitted start after the stop": (
        accounting("start") + accounting("stop") + accounting("start") + ping(100),
        {None: 100},
    ),
    "delayed start after the stop": (accounting("stop") + accounting("start", delay=5) + ping(100), {None: 100}),
    "session id used again": (
        accounting("start") + accounting("stop") + accounting("start", ident=1) + ping(100),
        {FIRST: 100},
    ),
    "address goes to the next with no stop": (
        accounting("start") + ping(100) + accounting("start", 2) + ping(200),
        {FIRST: 100, SECOND: 200},
    ),
    "late word from the last holder": (
        accounting("start") + accounting("start", 2) + accounting("interim") + accounting("stop") + ping(100),
        {SECOND: 100},
    ),
    "delayed interim of an unknown earlier holder": (
        accounting("start", 2) + accounting("interim", delay=9) + ping(100),
        {SECOND: 100},
    ),
    "gateway restarts": (accounting("start") + ping(100) + accounting("on") + ping(200), {FIRST: 100, None: 200}),
    "gateway stops": (accounting("start") + accounting("off") + accounting("interim") + ping(100), {None: 100}),
    "another gateway restarts": (
        accounting("start") + accounting("on", gateway="192.0.2.77") + ping(100),
        {FIRST: 100},
    ),
    "idle for over a day": (accounting("start") + ping(100) + [90000] + ping(200), {FIRST: 100, None: 200}),
    "traffic keeps it alive": (accounting("start") + [80000] + ping(100) + [80000] + ping(200), {FIRST: 300}),
    "a subscriber forges radius": (
        accounting("start") + accounting("start", 2, sender=HANDSET) + ping(100),
        {FIRST: 100},
    ),
    "radius inside a tunnel": ([wire.gtp(accounting("start")[0])] + ping(100), {None: 100}),
    "dual stack and delegated prefix": (
        accounting("start", prefix="2001:db8:1::/64", delegated="2001:db8:2::/56")
        + ping(100)
        + ping(200, "2001:db8:1::abcd")
        + ping(400, "2001:db8:2:ff::1")
        + ping(800, "2001:db8:1:1::1")
        + ping(50, "::ffff:a40:1"),
        {FIRST: 700, None: 850},
    ),
    "last stop ends every bearer": (
        accounting("start") + accounting("start", session=9) + accounting("stop", session=9, last=True) + ping(100),
        {None: 100},
    ),
}


@pytest.mark.parametrize("story", STORIES)
def test_no_byte_goes_to_the_wrong_person(replay, story):
    packets, expected = STORIES[story]
    assert usage(replay(packets)) == expected
    assert usage(replay(packets, "--workers", 3)) == expected


def test_the_oldest_bearer_of_an_address_carries_its_traffic(replay):
    packets = accounting("start") + accounting("start", session=9) + ping(100) + accounting("stop") + ping(200)
    packets += accounting("start", session=7, address="10.64.0.7", apn="mms") + ping(400, "10.64.0.7")
    assert usage(replay(packets), "charging_id", "apn") == {
        (1001, "internet"): 100,
        (1009, "internet"): 200,
        (1007, "mms"): 400,
    }


@pytest.mark.parametrize(
    "change, field, value",
    [("qos", "qos", wire.QOS.replace("1B", "23")), ("rat", "rat", 1), ("plmn", "serving_plmn", "20801")],
)
def test_a_change_of_bearer_closes_records_but_not_flows(replay, change, field, value):
    connection = Connection()
    packets = accounting("start") + connection.open() + connection.up(wire.request())
    packets += accounting("interim") + connection.down(wire.response(bytes(10)))
    packets += accounting("interim", **{change: value}) + connection.close()
    before, after = where(replay(packets), url="http://www.example.com/")
    assert (before["cause"], total([before], "packets"), total([after], "packets")) == ("bearer_change", 5, 3)
    assert before[field] != after[field] == ("utran" if change == "rat" else value)


def test_payment_comes_from_the_charging_characteristics(replay):
    packets = accounting("start", charging="0800") + ping(100)
    assert usage(replay(packets), "payment") == {("postpaid",): 100}
    assert usage(replay(packets, config="radius: {prepaid_mask: 0x0800}"), "payment") == {("prepaid",): 100}


def test_configured_clients_must_know_their_secret(replay):
    config = "radius: {verify_captures: true, clients: [{address: 192.0.2.0/24, secret: lab}]}"
    packets = accounting("start") + accounting("start", 2, secret=b"guess") + accounting("start", 2, sender=SERVER)
    packets += [udp("192.0.2.1", 5, "192.0.2.2", 1813, wire.radius("start", 2)[:-3])]
    assert usage(replay(packets + ping(100), config=config)) == {FIRST: 100}
    assert [replay.summary["counters"][f"radius_{kind}"] for kind in ("applied", "untrusted", "malformed")] == [1, 2, 1]


def test_radius_outranks_the_static_list_while_it_lasts(replay, tmp_path):
    (tmp_path / "list.csv").write_text(f"address,msisdn,payment\n10.64.0.0/24,{SECOND},postpaid\n")
    packets = ping(100) + accounting("start") + ping(200) + accounting("stop") + ping(400)
    assert usage(replay(packets, config="subscribers: {file: list.csv}")) == {SECOND: 500, FIRST: 200}


def test_a_full_table_refuses_newcomers_and_counts_their_traffic(replay):
    packets = accounting("start") + accounting("start", 2, "10.64.0.2") + ping(100) + ping(200, "10.64.0.2")
    assert usage(replay(packets, config="subscribers: {max: 1}")) == {FIRST: 100, None: 200}
    assert replay.summary["counters"]["bearers_refused"] == 1
