"""`rate` joins calls with the records of their media."""

import decimal
import itertools
import sqlite3

import pytest

from tests.support.billing import POSTPAID, Books, lab_with, record
from tests.support.product import ROOT

pytestmark = pytest.mark.usefixtures("either_ledger")

START, END = "2026-01-14T12:00:00Z", "2026-01-14T12:02:00Z"
BEARER = {"ggsn_address": "192.0.2.1", "charging_id": 7}
ENDS = {"subscriber_ip": "10.64.0.3", "subscriber_port": 4000, "server_ip": "198.51.100.50", "server_port": 6000}


def call(id="call", media={**ENDS, "type": "audio", "kbps": 84}, start=START, end=END):
    fields = {"type": "call", "direction": "originating", "network": "ours", "callee": "447700900010", "seconds": 120}
    none = dict.fromkeys(["service", "rating_group", "bytes_up", "bytes_down"])
    return record(
        id, 0, start, end, msisdn=POSTPAID, mode="time", access=[{**BEARER, "media": [media]}], **fields, **none
    )


def data(id, size, start=START, end=END, **changes):
    return record(
        id, size, start, end, **{"msisdn": POSTPAID, "transport": "udp", "app": "RTP", **BEARER, **ENDS, **changes}
    )


def owed(books):
    books.audit()
    return -books.balance(POSTPAID)


def call_line(books):
    entries = books.json("account", "statement", POSTPAID)["entries"]
    return next(entry for entry in entries if entry["reference"] == "call")


def test_any_order_and_any_restart_gives_the_same_bill(tmp_path):
    parts = [[call()], [data("rtp", 2000000), data("rtcp", 5000, subscriber_port=4001, server_port=6001)]]
    parts.append([data("web", 300000, transport="tcp"), data("game", 40000, server_port=7000, app="Steam")])
    for number, order in enumerate(itertools.permutations(parts)):
        books = Books(tmp_path / str(number))
        for part in order * 2:
            summary = books.rate(*part)
        assert owed(books) == decimal.Decimal("1.34") and summary["unmatched"] == {"calls": 0, "media": 0}
        assert call_line(books)["media_bytes"] == 2005000
    assert "2,005,000" in next(
        line for line in books.run("account", "statement", POSTPAID).stdout.splitlines() if " 120 " in line
    )


@pytest.mark.parametrize(
    "media, cost",
    [
        (data("other bearer", 1000000, charging_id=8), "1"),
        (data("other gateway", 1000000, ggsn_address="192.0.2.2"), "1"),
        (data("other address", 1000000, server_ip="198.51.100.51"), "1"),
        (data("afterwards", 1000000, "2026-01-14T12:03:00Z", "2026-01-14T12:04:00Z"), "1"),
        (data("half of it afterwards", 1000000, end="2026-01-14T12:04:06Z"), "0.5"),
        (data("beyond the bandwidth", 3706984), "1"),
    ],
    ids=lambda value: value["id"] if isinstance(value, dict) else "",
)
def test_what_is_not_the_calls_media_is_charged(tmp_path, media, cost):
    for number, order in enumerate([(call(), media), (media, call())]):
        assert abs(Books(tmp_path / str(number)).cost(*order) - 1 - decimal.Decimal(cost)) < 0.00002


def test_what_stays_unmatched_is_priced_alone_and_reported(tmp_path):
    books = Books(tmp_path, lab_with(tmp_path, "rate: {media_window: 1h}\n"))
    books.rate(data("rtp", 1000000), record("later", 0, "2026-01-14T14:00:00Z"))
    assert books.rate(call())["unmatched"] == {"calls": 1, "media": 1} and owed(books) == 2
    assert [(row["id"], row["type"]) for row in books.json("report", "--unmatched")] == [
        ("call", "call"),
        ("rtp", "data"),
    ]
    assert not books.query("SELECT * FROM early_media")


def test_a_call_that_names_no_ports_takes_only_rtp(tmp_path):
    assert Books(tmp_path).cost(data("rtp", 1000000), call(media="audio"), data("game", 500000, app="Steam")) == 1.5


def test_a_refund_undoes_rounding_and_refills_bundles(tmp_path):
    config = lab_with(tmp_path)
    offer = "pricing:\n  bundles:\n    - {name: small, size: 1MB, tariffs: internet, valid_for: 30d, price: 0}\n"
    config.write_text(
        config.read_text()
        .replace("pricing:\n", offer)
        .replace("price: 1.00, per: 1MB", "price: 1.00, per: 1MB, increment: 100kB")
    )
    for number, order in enumerate(itertools.permutations([call(), data("rtp", 1950001)])):
        books = Books(tmp_path / str(number), config)
        books.run("account", "topup", POSTPAID, "--bundle", "small", "--from", "2026-01-01")
        books.rate(data("before", 250000, transport="tcp"), *order)
        assert owed(books) == 1 and books.query("SELECT remaining FROM bundles") == [(700000,)]
        assert books.cost(data("after", 850000, transport="tcp")) == decimal.Decimal("0.1")


def test_a_ledger_of_schema_1_is_migrated_whole(tmp_path):
    books = Books(tmp_path)
    books.state.mkdir()
    with sqlite3.connect(books.state / "ledger.sqlite") as db:
        db.executescript((ROOT / "tests" / "support" / "ledger-1.sql").read_text())
    if books.url:
        books.run("ledger", "move")
    assert books.rate(record("old", 1000000, msisdn=POSTPAID))["duplicate"] == 1
    books.rate(data("rtp", 1000000), call())
    assert owed(books) == 2 and call_line(books)["media_bytes"] == 1000000
