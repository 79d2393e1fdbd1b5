"""A PostgreSQL server of the tests' own, on a Unix socket."""

import contextlib
import glob
import os
import pathlib
import shutil
import signal
import tempfile
import uuid

import psycopg2

from tests.support.product import Processes, run


class Postgres:
    def __init__(self):
        self.home = pathlib.Path(tempfile.mkdtemp(prefix="tollgate-postgres-"))
        self.programs = pathlib.Path(sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"))[-1]).parent
        self.processes = Processes(self.home)
        # It refuses to run as root.
        self.owner = {} if os.geteuid() else {"user": "nobody"}
        if self.owner:
            shutil.chown(self.home, "nobody")
            self.home.chmod(0o711)
        options = ["-D", self.home / "data", "-U", "tollgate", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"]
        run(self.programs / "initdb", *options, cwd=self.home, **self.owner)
        self.start()

    def start(self):
        options = ["-D", self.home / "data", "-k", self.home, "-h", ""]
        self.server = self.processes.start(self.programs / "postgres", *options, cwd=self.home, **self.owner)
        self.server.wait_for("ready to accept connections")

    def crash(self):
        self.server.stop(signal.SIGQUIT)

    def close(self):
        self.crash()
        shutil.rmtree(self.home)

    def new_ledger(self):
        """The URL of an empty schema."""
        url, schema = f"postgresql://tollgate@/postgres?host={self.home}", f"ledger_{uuid.uuid4().hex}"
        query(url, f"CREATE SCHEMA {schema}")
        return f"{url}&options=-csearch_path%3D{schema}"


def query(url, sql):
    with contextlib.closing(psycopg2.connect(url)) as db, db, db.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchall() if cursor.description else []
