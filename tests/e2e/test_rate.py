import csv
import gzip
import io
import json
import pathlib
import random
import signal
import time
from decimal import Decimal

import pytest

from tests.support.billing import POOR, POSTPAID, RICH, Books, account_list, lab_with, lines, record, traffic
from tests.support.product import SAMPLE, TOLLGATE, parse_lines, read_records, tollgate, tollgate_json, total, where

pytestmark = pytest.mark.usefixtures("either_ledger")


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path)


def mms(id, start="2026-01-14T12:00:00Z", **fields):
    return record(id, 50000, start, service="mms", rating_group=20, mode="event", events=1, **fields)


def server_event(id, start="2026-01-14T12:00:03Z", **fields):
    return {
        "v": 1,
        "id": id,
        "type": "event",
        "source": "mmsc",
        "msisdn": RICH,
        "start": start,
        "rating_group": 20,
        **fields,
    }


def test_the_sample_from_capture_to_statement(books):
    books.run("replay", "--deliver", SAMPLE)
    mine = where(read_records(books.state / "records"), msisdn=RICH)
    expected = (
        Decimal(total(where(mine, service="internet"))) / 10**6
        + Decimal("0.20")
        + Decimal("0.001") * sum(r["seconds"] for r in where(mine, service="stream"))
    )
    books.run("rate")
    assert books.json("rate")["records"] == 0
    books.run("replay", "--deliver", SAMPLE)
    assert books.json("rate")["charged"] == 0
    statement = books.json("account", "statement", RICH)
    assert Decimal(statement["charged"]) == expected == 100 - books.balance()
    assert {e["reference"] for e in statement["entries"][1:]} == {r["id"] for r in mine}
    assert books.balance(POSTPAID) < 0
    assert "games.example.com" in books.run("account", "statement", RICH).stdout


def test_what_is_paid_elsewhere_is_listed_at_no_charge(books):
    records = [
        record(1, 10**6, settled=True),
        record(2, 10**6, mode="external", rating_group=30),
        record(3, 10**6, mode="free", rating_group=40),
        {**mms(4), "events": 0},
        mms(5),
    ]
    assert books.cost(*records, *records) == Decimal("0.20")
    entries = books.json("account", "statement", RICH)["entries"][1:]
    assert [(e["amount"], e.get("note")) for e in entries] == [
        ("0.00", "settled"),
        ("0.00", "external"),
        ("0.00", "free"),
        ("0.00", None),
        ("-0.20", None),
    ]


@pytest.mark.parametrize(
    "reports, cost",
    [
        ([mms(1), server_event("a")], "0.2"),
        ([server_event("a"), mms(1)], "0.2"),
        ([mms(1), mms(2), server_event("a"), server_event("b"), server_event("c")], "0.6"),
        ([mms(1), server_event("a", "2026-01-14T13:00:00Z")], "0.4"),
        ([mms(1), server_event("a", msisdn=POOR)], "0.4"),
        ([mms(1, settled=True), server_event("a")], "0"),
        ([server_event("a"), mms(1, settled=True)], "0"),
        ([server_event("a", event_id="m1"), server_event("b", event_id="m1")], "0.2"),
        (
            [
                record(1, 999, mode="external", rating_group=30),
                server_event("a", rating_group=30, amount="1.99", mode="external"),
            ],
            "1.99",
        ),
    ],
)
def test_an_event_is_charged_once(books, reports, cost):
    assert sum(books.cost(report) for report in reports + reports) == Decimal(cost)
    books.audit()


def test_rejects_stop_nothing_and_can_be_fed_in_again(books, tmp_path):
    bad = [
        b"{not json",
        b"\xff\xfe binary",
        b"[" * 100000,
        b'{"v":1,"x":' + b"[" * 40 + b"]" * 40 + b"}",
        b"x" * 3000000,
    ]
    bad += [
        lines([r]).strip().encode()
        for r in (
            record(1, v=2),
            record(2, bytes_up=-5),
            record(3, bytes_up="5"),
            record(4, end="2025-01-01T00:00:00Z"),
            record(5, bytes_up=2**70),
        )
    ]
    waiting = lines([record("stranger", 10**6, msisdn="447700900777"), record("untariffed", 5, rating_group=77)])
    (tmp_path / "in.jsonl").write_bytes(
        lines([record("first", 1)]).encode()
        + b"\n".join(bad)
        + b"\n"
        + waiting.encode()
        + lines([record("last'); DROP TABLE journal; --", 1)]).encode()
    )
    summary = books.json("rate", tmp_path / "in.jsonl")
    assert (summary["charged"], summary["reasons"]) == (
        2,
        dict(malformed=10, unknown_account=1, no_tariff=1, too_old=0),
    )
    rejects = parse_lines(pathlib.Path(summary["rejects"]).read_text())
    assert rejects[0]["source"].endswith("in.jsonl:2") and bytes.fromhex(rejects[1]["line_hex"]) == bad[1]
    assert "bytes_up" in rejects[6]["reason"] and "rating group 77" in rejects[-1]["reason"]

    books.run("account", "add", "447700900777")
    again = books.json("rate", summary["rejects"])
    assert (again["charged"], again["rejected"], books.balance("447700900777")) == (1, 11, -1)


def test_a_record_behind_the_window_is_set_aside(books):
    old = record("old", 10**6, "2026-01-01T00:00:00Z")
    assert books.cost(old, record("future", 1, "2999-01-01T00:00:00Z"), record("recent", 1, "2026-02-01T00:00:00Z")) > 1
    assert books.rate(old)["duplicate"] == 1
    books.cost(record("new", 1, "2026-03-01T00:00:00Z"))
    assert books.rate(old, record("unseen", 1, "2026-01-02T00:00:00Z"))["reasons"]["too_old"] == 2
    assert sorted(books.query("SELECT id FROM rated")) == [("future",), ("new",), ("recent",)]


def as_csv(records, separator):
    out = io.StringIO()
    writer = csv.DictWriter(out, [key.upper() for key in records[0]], delimiter=separator)
    writer.writeheader()
    writer.writerows({key.upper(): value for key, value in r.items()} for r in records)
    return out.getvalue()


@pytest.mark.parametrize(
    "form",
    [
        lambda text, _: text.encode("utf-8-sig"),
        lambda text, _: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text, _: gzip.compress(text.rstrip().encode()),
        lambda _, records: as_csv(records, ";").encode("utf-8-sig"),
    ],
)
def test_records_read_the_same_however_they_were_saved(books, tmp_path, form):
    records = [record(n, 1000, host='caf\u00e9;"x"') for n in range(3000)]
    (tmp_path / "in").write_bytes(form(lines(records), records))
    assert books.json("rate", tmp_path / "in")["amount"] == "3.00"


def test_killed_and_parallel_raters_charge_each_record_once(tmp_path, processes):
    (tmp_path / "records.jsonl").write_text(lines(traffic(100000, 200)))
    calm, troubled = Books(tmp_path / "calm"), Books(tmp_path / "troubled")
    for books in (calm, troubled):
        books.run("account", "import", "-", input=account_list(200))
    command = [TOLLGATE, "rate", tmp_path / "records.jsonl"]
    assert processes.start(*command, *calm.options).popen.wait(100) == 0
    rng = random.Random(1)
    for _ in range(4):
        rater = processes.start(*command, *troubled.options)
        time.sleep(rng.uniform(0.05, 0.6))
        rater.stop(signal.SIGKILL)
        troubled.audit()
    raters = [processes.start(*command, *troubled.options) for _ in range(2)]
    assert [rater.popen.wait(100) for rater in raters] == [0, 0]
    assert troubled.audit() == calm.audit()


def test_one_ledger_has_one_currency_and_a_newer_one_is_refused(books, tmp_path):
    books.run("account", "list")
    other = lab_with(tmp_path)
    other.write_text(other.read_text().replace("EUR", "usd"))
    assert "kept in EUR" in Books(tmp_path, other).run("account", "list", status=1).stderr
    books.query("UPDATE facts SET number = 99 WHERE name = 'schema_version'")
    assert "newer release" in books.run("account", "list", status=1).stderr


def test_report():
    text = (
        lines(
            [
                record(1, 400, app="=cmd()"),
                record(2, 4000, "2026-01-14T14:30:00+01:00", msisdn=POOR, service="mms", events=2),
                record(3, 40, app="=cmd()"),
            ]
        )
        + "junk\n"
    )

    def grouped(by):
        return [
            (row[by], row["bytes_up"] + row["bytes_down"])
            for row in tollgate_json("report", "-", "--by", by, input=text)
        ]

    assert grouped("subscriber") == [(POOR, 4000), (RICH, 440)]
    assert grouped("service") == [("mms", 4000), ("internet", 440)]
    assert grouped("hour") == [("2026-01-14T12:00:00Z", 440), ("2026-01-14T13:00:00Z", 4000)]
    rows = list(csv.DictReader(io.StringIO(tollgate("report", "-", "--by", "app", "--csv", input=text).stdout)))
    assert [(row["app"], row["records"]) for row in rows] == [("(unknown)", "1"), ("'=cmd()", "2")]
    result = tollgate("report", "-", input=text)
    assert (
        result.stdout.splitlines()[-1].split()[:4] == ["Total", "3", "1,110", "3,330"]
        and ":4: left out" in result.stderr
    )
    assert json.loads(tollgate("report", "-", "--json", input="").stdout) == []
