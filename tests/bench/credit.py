"""The OCS beside a freeDiameter server that does nothing."""
import contextlib
import shutil
import statistics

from tests.bench.measure import verdict
from tests.support.billing import account_list
from tests.support.online import Online
from tests.support.postgres import Postgres
from tests.support.product import BUILD, TOLLGATE, Processes, free_port, run, wait_for

SESSIONS, UPDATES, ROUNDS = 100000, 200000, 3
NULL = """
Identity = "ocs.lab.example"; Port = {}; SecPort = 0; No_SCTP; NoRelay; AppServThreads = 1;
LoadExtension = "dict_nasreq.fdx"; LoadExtension = "dict_dcca.fdx"; LoadExtension = "dict_dcca_3gpp.fdx";
"""


def load(port):
    output = run(BUILD / "tests" / "credit_load", port, SESSIONS, SESSIONS, UPDATES, timeout=600).stdout
    return [int(word) for word in output.split()]


def null_server(scratch):
    with Processes(scratch) as processes:
        port = free_port()
        (scratch / "null.conf").write_text(NULL.format(port))
        processes.start(BUILD / "tests" / "null_ocs", scratch / "null.conf")
        wait_for(lambda: run("ss", "-Hltn", f"sport = :{port}").stdout, "the port")
        return load(port)


def our_server(scratch, url=None):
    with Processes(scratch) as processes:
        online = Online(processes, program=TOLLGATE, accounts=account_list(SESSIONS), url=url)
        shutil.rmtree(online.state, ignore_errors=True)
        online.start("ocs")
        figures = load(online.port)
        assert online.query("SELECT count(*) FROM journal WHERE kind = 'usage'") == [(UPDATES,)]
        return figures


def compare(scratch):
    print(f"Credit updates to {SESSIONS:,} open sessions of as many accounts, 1,000 in flight", flush=True)
    rounds = [(null_server(scratch), our_server(scratch)) for _ in range(ROUNDS)]
    null, ours = ([statistics.median(column) for column in zip(*runs)] for runs in zip(*rounds))
    for name, (rate, latency) in (("freeDiameter alone", null), ("tollgate ocs", ours)):
        print(f"  {name}: {rate:,} requests/s, p99 {latency / 1000:.0f} ms")
    verdict("share of the empty server's rate", f"{ours[0] / null[0]:.0%}", ours[0] >= 0.6 * null[0], "60%")


def on_postgres(scratch):
    print("The same credit updates with the ledger in PostgreSQL, which shares the cores", flush=True)
    with contextlib.closing(Postgres()) as server:
        figures = {"SQLite": our_server(scratch), "PostgreSQL": our_server(scratch, server.new_ledger())}
    for name, (rate, latency) in figures.items():
        print(f"  {name}: {rate:,} requests/s, p99 {latency / 1000:.0f} ms, {rate / figures['SQLite'][0]:.0%}")
