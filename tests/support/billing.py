"""Records to rate, and a look into the ledger."""
import contextlib
import datetime
import decimal
import importlib
import json
import random
import sqlite3

from tests.support.product import LAB, tollgate, tollgate_json

RICH, POOR, POSTPAID, EMPTY = (f"44770090000{n}" for n in range(1, 5))
NOON = "2026-01-14T12:00:00Z"


def record(id, size=0, start=NOON, end=None, **fields):
    whole = {
        "v": 1,
        "id": str(id),
        "type": "data",
        "start": start,
        "end": end or start,
        "msisdn": RICH,
        "service": "internet",
        "rating_group": 10,
        "mode": "volume",
        "bytes_up": size // 4,
        "bytes_down": size - size // 4,
        "packets_up": 1,
        "packets_down": 1,
        **fields,
    }
    return {key: value for key, value in whole.items() if value is not None}


def lines(records):
    return "".join(json.dumps(r, separators=(",", ":")) + "\n" for r in records)


def traffic(count, accounts, seed=1):
    """Records shaped like the engine's, for the accounts of account_list()."""
    rng = random.Random(seed)
    first = datetime.datetime(2026, 1, 1, tzinfo=datetime.timezone.utc)
    for n in range(count):
        who = rng.randrange(accounts)
        start = first + datetime.timedelta(milliseconds=n - rng.randrange(60000))
        host = f"cdn{rng.randrange(5000)}.example.com"
        yield record(
            f"{int(start.timestamp() * 1e6):016x}{rng.getrandbits(64):016x}",
            rng.randrange(200000),
            f"{start:%FT%T.%f}Z",
            f"{first + datetime.timedelta(milliseconds=n):%FT%T.%f}Z",
            cause="fin",
            imsi=f"00102{who:010}",
            msisdn=str(447800000000 + who),
            payment="postpaid" if who % 2 else "prepaid",
            apn="internet",
            qos="08-4809000186A0000186A0",
            charging_id=who,
            ggsn_address="192.0.2.1",
            sgsn_address="192.0.2.9",
            rat="eutran",
            serving_plmn="00101",
            subscriber_ip=f"10.64.{who >> 8 & 255}.{who & 255}",
            subscriber_port=rng.randrange(1024, 65536),
            server_ip="198.51.100.40",
            server_port=443,
            transport="tcp",
            module="tcp",
            app="TLS",
            host=host,
            retransmitted_bytes_up=0,
            retransmitted_bytes_down=0,
        )


def account_list(accounts):
    return "msisdn,imsi,payment,balance\n" + "".join(
        f"{447800000000 + n},00102{n:010},{'postpaid' if n % 2 else 'prepaid'},1000\n" for n in range(accounts)
    )


def lab_with(directory, extra="", name="tollgate.yaml"):
    """A copy of the lab's configuration with more at its end."""
    (directory / "accounts.csv").write_text((LAB.parent / "accounts.csv").read_text())
    (directory / name).write_text(LAB.read_text() + extra)
    return directory / name


class Books:
    """One state directory under one configuration."""

    # While this is a server, each state directory's ledger is a schema in it.
    server, schemas = None, {}

    def __init__(self, directory, config=LAB, url=None):
        self.state = directory / "state"
        if self.server and self.state not in self.schemas:
            self.schemas[self.state] = self.server.new_ledger()
        self.url = url or self.schemas.get(self.state)
        self.options = ["-c", config, "--state-dir", self.state, *(["--postgres", self.url] if self.url else [])]

    def run(self, *arguments, **options):
        return tollgate(*arguments, *self.options, **options)

    def json(self, *arguments, **options):
        return tollgate_json(*arguments, *self.options, **options)

    def rate(self, *records):
        return self.json("rate", "-", input=lines(records))

    def cost(self, *records):
        summary = self.rate(*records)
        assert not summary["rejected"], open(summary["rejects"]).read()
        return decimal.Decimal(summary["amount"])

    def balance(self, msisdn=RICH):
        return decimal.Decimal(self.json("account", "show", msisdn)["balance"])

    def debited(self):
        return self.query("SELECT -sum(amount) FROM journal WHERE kind = 'usage'")[0][0]

    def query(self, sql):
        if self.url:
            return importlib.import_module("tests.support.postgres").query(self.url, sql)
        with contextlib.closing(sqlite3.connect(self.state / "ledger.sqlite", timeout=60)) as db, db:
            return db.execute(sql).fetchall()

    def audit(self):
        """Each account's balance and number of entries, once its journal is seen to add up to the balance."""
        rows = self.query(
            "SELECT msisdn, accounts.balance, coalesce(total, 0), coalesce(entries, 0) FROM accounts LEFT JOIN"
            " (SELECT account, sum(amount) AS total, count(*) AS entries FROM journal GROUP BY account) AS sums"
            " ON account = accounts.id"
        )
        assert all(balance == total for _, balance, total, _ in rows)
        return {msisdn: (balance, entries) for msisdn, balance, _, entries in rows}
