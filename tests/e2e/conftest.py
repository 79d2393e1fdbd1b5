import json
import os
import pathlib
import tempfile

import jsonschema
import pytest

from tests.support import wire
from tests.support.billing import Books
from tests.support.exchange import Exchange
from tests.support.postgres import Postgres
from tests.support.product import ROOT, parse_lines, tollgate, total, tshark

SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "docs" / "record.schema.json").read_text()))


class Replay:
    """Replays packets, and holds every run to the schema and to the rule that each frame is accounted for."""

    def __init__(self, directory):
        self.directory = directory
        self.path = directory / "capture.pcap"
        self.summary = None

    def __call__(self, items, *arguments, config=None, **options):
        self.path.write_bytes(items if isinstance(items, bytes) else wire.capture(items, **options))
        if config:
            (self.directory / "tollgate.yaml").write_text(config)
            arguments += ("-c", self.directory / "tollgate.yaml")
        summary = self.directory / "summary.json"
        records = parse_lines(tollgate("replay", self.path, "-o", "-", "--summary", summary, *arguments).stdout)
        self.summary = json.loads(summary.read_text())
        assert self.summary["frames"] == total(records, "packets") + sum(self.summary["skipped"].values())
        assert self.summary["bytes"] == total(records)
        assert len({record["id"] for record in records}) == len(records)
        for record in records[:200]:
            SCHEMA.validate(record)
        return records

    @property
    def skipped(self):
        return {reason: count for reason, count in self.summary["skipped"].items() if count}

    def tshark(self, display_filter, *fields, **options):
        """What tshark finds in the last capture, in which it must find nothing malformed."""
        rows = tshark(self.path, f"({display_filter}) || _ws.malformed", "_ws.malformed", *fields, **options)
        assert not any(row[0] for row in rows), rows
        return [row[1] if len(fields) == 1 else row[1:] for row in rows]


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(params=["sqlite", "postgres"])
def either_ledger(request, monkeypatch):
    if request.param == "postgres":
        monkeypatch.setattr(Books, "server", request.getfixturevalue("postgres"))
    return request.param


@pytest.fixture
def open_directory():
    """One that any user can reach."""
    with tempfile.TemporaryDirectory() as path:
        os.chmod(path, 0o755)
        yield pathlib.Path(path)


@pytest.fixture
def replay(tmp_path):
    return Replay(tmp_path)


@pytest.fixture
def exchange(processes):
    """The test opens it, once it has changed the configuration."""
    lab = Exchange(processes)
    yield lab
    lab.close()
