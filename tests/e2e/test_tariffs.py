from decimal import Decimal

import pytest

from tests.support.billing import RICH, Books, record
from tests.support.product import tollgate

pytestmark = pytest.mark.usefixtures("either_ledger")

PRICING = """
pricing:
  time_zone: Europe/London
  bands:
    - {name: night, from: "22:00", to: "06:00"}
    - {name: weekend, days: sat-sun}
  zones:
    - {name: home, serving_plmn: "00101"}
    - {name: eu, serving_plmn: ["208*", "26201"]}
    - {name: world, serving_plmn: "*"}
  tariffs:
    - {name: gold, rating_group: 10, plan: gold, unit: volume, price: 0.10, per: 1MB}
    - {name: fast, rating_group: 10, qos: "08-*", unit: volume, price: 3, per: 1MB}
    - {name: europe, rating_group: 10, zone: eu, unit: volume, price: 2, per: 1MB}
    - {name: data, rating_group: 10, zone: home, unit: volume, price: 1, per: 1MB}
    - {name: data, rating_group: 10, zone: home, unit: volume, price: 0.50, per: 1MB, from: 2026-07-01}
    - {name: blocks, rating_group: 11, unit: volume, price: 1, per: 1MB, minimum: 100kB, increment: 10kB,
       setup_fee: 0.05}
    - {name: thirds, rating_group: 12, unit: volume, price: 0.000001, per: 3}
    - {name: tv, rating_group: 50, unit: time, price: 6, per: 1h, bands: {night: 1, weekend: 3}}
    - {name: on-net, type: call, network: ours, unit: time, price: 0.50, per: 60s, minimum: 60s}
    - {name: off-net, type: call, unit: time, price: 1.50, per: 60s, minimum: 60s}
  bundles:
    - {name: day-pass, tariffs: data, size: 2MB, valid_for: 1d, price: 0.25}
    - {name: month, tariffs: [data, europe], size: 5MB, valid_for: 30d, price: 1}
"""


@pytest.fixture
def books(tmp_path):
    (tmp_path / "c.yaml").write_text(PRICING)
    books = Books(tmp_path, tmp_path / "c.yaml")
    books.run("account", "add", RICH, "--balance", "100")
    return books


def test_the_first_matching_tariff_applies(books):
    books.run("account", "add", "447700900009", "--plan", "Gold")
    cases = [
        ({}, "1"),
        ({"serving_plmn": "00101"}, "1"),
        ({"serving_plmn": "20815"}, "2"),
        ({"qos": "08-48"}, "3"),
        ({"msisdn": "447700900009"}, "0.1"),
        ({"uncharged_bytes": 250000}, "0.75"),
        ({"mode": None}, "1"),
    ]
    assert [books.cost(record(n, 10**6, **fields)) for n, (fields, _) in enumerate(cases)] == [
        Decimal(p) for _, p in cases
    ]
    assert books.rate(record("far", 1, serving_plmn="310260"))["reasons"]["no_tariff"] == 1


def test_calls_by_destination_network(books):
    def call(id, seconds, network):
        return record(
            id,
            type="call",
            msisdn=None,
            caller=RICH,
            callee="447700900500",
            mode=None,
            seconds=seconds,
            network=network,
        )

    costs = [
        books.cost(call(n, *case)) for n, case in enumerate([(10, "ours"), (90, "ours"), (61, "theirs"), (0, "theirs")])
    ]
    assert costs == [Decimal("0.5"), Decimal("0.75"), Decimal("1.525"), 0]


def test_minimum_increment_and_fee_apply_to_the_bearer_not_to_each_record(books):
    def piece(id, size, bearer=1):
        return record(id, size, rating_group=11, charging_id=bearer)

    pieces = [piece(1, 10), piece(2, 99990), piece(3, 1), piece(4, 9999), piece(5, 1, bearer=2)]
    assert [books.cost(p) for p in pieces] == [Decimal(c) for c in ("0.15", "0", "0.01", "0", "0.15")]
    assert books.cost(*(record(f"t{n}", 1, rating_group=12) for n in range(300))) == Decimal("0.0001")


@pytest.mark.parametrize(
    "start, end, hours, cost",
    [
        ("2026-01-14T21:00:00Z", "2026-01-14T23:00:00Z", 2, 6 + 1),
        ("2026-07-15T20:00:00Z", "2026-07-15T22:00:00Z", 2, 6 + 1),
        ("2026-03-28T21:00:00Z", "2026-03-29T06:00:00Z", 9, 3 + 7 * 1 + 3),  # the night is an hour shorter
        ("2026-10-24T20:00:00Z", "2026-10-25T07:00:00Z", 11, 3 + 9 * 1 + 3),  # and here an hour longer
    ],
)
def test_time_bands(books, start, end, hours, cost):
    assert books.cost(record(1, 999, start, end, rating_group=50, mode="time", seconds=hours * 3600)) == cost


def test_a_new_version_starts_at_local_midnight(books):
    assert books.cost(record(1, 4 * 10**6, "2026-06-30T22:00:00Z", "2026-07-01T02:00:00Z")) == Decimal("2.5")


def test_bundles_come_before_money_and_the_first_to_expire_goes_first(books):
    for name in ("month", "day-pass", "day-pass"):
        books.run("account", "topup", RICH, "--bundle", name, "--from", "2026-01-14", "--reference", name)
    assert books.balance() == Decimal("98.75")
    assert books.cost(record("before", 10**6, "2026-01-13T23:59:59Z")) == 1
    assert books.cost(record("inside", 10**6), record("abroad", 10**6, serving_plmn="26201")) == 0
    assert books.cost(record("after the day", 4500000, "2026-01-15T00:00:00Z")) == Decimal("0.5")
    assert books.query("SELECT name, remaining FROM bundles ORDER BY id") == [("month", 0), ("day-pass", 10**6)]
    books.run("account", "topup", RICH, "--bundle", "month")
    assert [b["remaining"] for b in books.json("account", "show", RICH)["bundles"]] == [5 * 10**6]
    books.run("account", "add", "447700900009")
    assert "only 0.00 available" in books.run("account", "topup", "447700900009", "--bundle", "month", status=1).stderr
    books.audit()


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ("Europe/London", "Europe/Londres", ":3: time_zone: expected a time zone"),
        ("{night: 1,", "{nihgt: 1,", 'did you mean "night"?'),
        ("zone: eu,", "zone: ue,", 'unknown zone "ue"'),
        ("price: 0.10", "price: 0.1000001", ":12: price: expected an amount"),
        ("price: 3, per: 1MB", "price: 3", 'expected the key "per"'),
        ("per: 1h", "per: 1MB", "per: expected whole seconds"),
        (", from: 2026-07-01", "", "versions of a tariff"),
        ("tariffs: data,", "tariffs: date,", 'did you mean "data"?'),
    ],
)
def test_mistakes_in_tariffs(tmp_path, old, new, complaint):
    (tmp_path / "c.yaml").write_text(PRICING.replace(old, new))
    assert complaint in tollgate("check", "-c", tmp_path / "c.yaml", status=2).stderr
