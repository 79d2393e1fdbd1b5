"""Several processes on one ledger in PostgreSQL, and several nodes on one network."""

import decimal
import signal

from tests.support import wire
from tests.support.billing import POOR, POSTPAID, RICH, Books, record
from tests.support.memif import FIRST_MSISDN, STOP, Generator, PrepaidLink
from tests.support.online import Online
from tests.support.product import free_port, read_records, tollgate, total, wait_for


def test_a_ledger_moves_over_whole_and_the_old_one_refuses(tmp_path, postgres):
    old = Books(tmp_path)
    old.run("account", "topup", POOR, "5", "--ref", "v1")
    old.rate(record("a", 1000000, host="caf\u00e9\u0000.example"), record("b", 500, msisdn=POSTPAID))
    statement, audit = old.json("account", "statement", RICH), old.audit()
    new = Books(tmp_path, url=postgres.new_ledger())
    assert "tollgate ledger move" in new.run("account", "list", status=1).stderr

    assert new.json("ledger", "move")["accounts"] == 4
    assert new.json("account", "statement", RICH) == statement and new.audit() == audit
    assert "has moved" in old.run("account", "topup", POOR, "1", status=1).stderr
    assert "has accounts already" in new.run("ledger", "move", status=1).stderr
    assert not new.json("account", "topup", POOR, "5", "--ref", "v1")["applied"]
    assert new.rate(record("a", 1000000), record("c", 1000000))["duplicate"] == 1 and new.balance() == 98


def test_a_password_stays_out_of_the_log(tmp_path):
    for url in ("postgresql://me:sesame@127.0.0.1:1/ledger", "postgresql://me:sesame@[/ledger", "sesame"):
        errors = Books(tmp_path, url=url).run("account", "list", status=1).stderr
        assert "ledger.postgres" in errors and "sesame" not in errors


def test_credit_sessions_go_on_at_another_ocs_and_through_a_database_crash(processes, postgres):
    port = free_port()
    lab = PrepaidLink(
        processes,
        20,
        url=postgres.new_ledger(),
        starts=False,
        control="tx: 1s\n  failure: retry\n  largest_request: {volume: 1MB}",
    )
    first_server = f"{{name: ocs.lab.example, address: 127.0.0.1, port: {lab.port}}}"
    lab.edit(first_server, f"{first_server}\n      - {{name: second.lab.example, address: 127.0.0.1, port: {port}}}")
    config = processes.directory / "second.yaml"
    own = "identity: {}.lab.example\n    port: {}\n"
    config.write_text(lab.config.read_text().replace(own.format("ocs", lab.port), own.format("second", port)))
    second = Books(processes.directory / "second", config, url=lab.url)
    first = lab.start("ocs")
    processes.start(lab.program, "ocs", *second.options).wait_for("ready\n")
    lab.start("control")
    wait_for(lambda: [peer["state"] for peer in lab.status("control")["peers"]] == ["open"] * 2, "both servers")
    lab.attach()
    inline = lab.start_inline()

    def requests_at_second():
        return second.json("status", status=None)["ocs"]["requests"]

    with Generator(lab.path) as generator:
        generator.ask("open", 100, 20)
        generator.ask("run", 0.3, "imix")
        assert not requests_at_second()
        first.stop(signal.SIGKILL)
        generator.ask("run", 0.5, "imix")
        served = wait_for(requests_at_second, "the second OCS to serve")
        postgres.crash()
        generator.ask("run", 0.1, "imix")
        postgres.start()
        wait_for(lambda: generator.ask("run", 0.1, "imix") and requests_at_second() > served + 60, "credit again", 60)
        (forwarded,) = generator.ask("total")
    lab.attach(STOP)
    wait_for(lambda: not lab.status("control")["credit_sessions"], "the last reports")
    assert inline.stop() == 0
    assert total(read_records(lab.state / "records")) == forwarded
    assert lab.debited() == forwarded
    assert lab.query("SELECT count(*) FROM credit_sessions") == [(21,)]
    assert decimal.Decimal(lab.json("account", "show", FIRST_MSISDN + 1)["balance"]) < 1000000
    lab.audit()


def test_a_node_serves_only_its_pools(processes):
    lab = Online(processes, radius="pools: 10.64.0.0/31")
    lab.start("control")
    for number in (1, 2, 3):
        lab.account(number)
    lab.account(1, "Interim-Update", **{"Framed-IP-Address": None})
    counts = {"bearers": 1, "radius_accepted": 2, "radius_elsewhere": 2}
    wait_for(lambda: counts.items() <= lab.status("control").items(), "the counts")


def test_no_two_nodes_make_the_same_record_id(replay):
    packets = [wire.udp("10.64.0.1", 4000, "198.51.100.40", 4000, b"hello")]
    ids = [replay(packets, config=f"node: {node}")[0]["id"] for node in (0, 1, 4095)]
    assert [id[:3] for id in ids] == ["000", "001", "fff"] and len({id[3:] for id in ids}) == 1
    assert "node" in tollgate("check", "-c", "-", input="node: 4096", status=2).stderr
