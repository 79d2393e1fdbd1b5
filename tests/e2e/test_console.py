"""The console's API."""

import re
import ssl

import pytest

from tests.support import peers
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH, lines, record
from tests.support.console import OPENAPI, Api, fetch, metrics
from tests.support.link import HANDSETS, PORTAL
from tests.support.online import Online
from tests.support.product import LAB, ROOT, SAMPLE, read_records, run, tollgate, total, wait_for, where


def test_every_route_answers_as_described(exchange, either_ledger):
    lab = exchange.open()
    lab.start("console")
    api = Api(lab)
    tollgate("replay", "-c", LAB, "--state-dir", lab.state, SAMPLE, "--deliver")
    lab.account(1)
    lab.caller.invite("tel:+447700900010")
    _, answer = lab.connect()

    live = api(f"subscribers/{RICH}")
    assert (live["bearers"][0]["addresses"], live["calls"][0]["stage"]) == (["10.64.0.1"], "talking")
    assert live["account"]["reserved"] != "0.00" and where(live["records"], url="http://www.example.com/index.html")
    lab.hang_up(answer)
    assert [row["msisdn"] for row in api("subscribers?starts_with=4477&limit=2")["subscribers"]] == [RICH, POOR]
    assert not api("subscribers?starts_with=45")["subscribers"]
    assert api("reconciliation")["recorded"] == total(where(read_records(lab.state / "records"), type="data"))
    assert api.differences().keys() == {"no_subscriber", "free_service", "not_rated_yet"}
    lab.run("rate")
    assert api.differences(POSTPAID).keys() == {"rated_from_records"}
    whole, latest = lab.json("account", "statement", RICH)["entries"], api(f"subscribers/{RICH}/statement?limit=3")
    assert (latest["entries"], latest["earlier_entries"]) == (whole[-3:], len(whole) - 3)
    assert not api(f"subscribers/{RICH}/statement?until=2001-01-01")["entries"]
    wait_for(lambda: "Wikipedia" in api("throughput")["apps"], "a sample")
    wait_for(
        lambda: api.checks()
        == {"ocs": "open", "ledger": "working", "spool": "flowing", "enum": "answering", "ss7": "down"},
        "health",
    )
    assert api("/healthz")["control"]["health"] == api("/readyz", status=503)["control"]["health"] == "degraded"
    assert api(f"subscribers/{EMPTY}/topups", {"amount": "1", "reference": "a"})["balance"] == "1.00"
    assert metrics(api.port)['tollgate_calls_answered_total{role="control"}'] == 1

    assert api.used | {"/metrics"} == OPENAPI["paths"].keys()
    served = re.findall(r'\{"(?:GET|POST)", "(.*?)"', (ROOT / "control" / "console" / "api.c").read_text())
    assert {"/api/v1/" + path.replace("*", "{msisdn}") for path in served} < api.used
    assert fetch(api.port, "/openapi.json")[1] == (ROOT / "docs" / "openapi.json").read_text()
    lab.account(1, "Stop")


def test_a_top_up_needs_a_token_pays_once_and_names_who_made_it(processes):
    lab = Online(processes)
    (processes.directory / "care.token").write_text("a token for customer care\r\n", encoding="utf-16")
    lab.edit("console: {", "console: {users: [{name: care, token_file: care.token}], ")
    console = lab.start("console")
    api, path, voucher = Api(lab), f"subscribers/{POOR}/topups", {"amount": "2.50", "reference": "v\n1"}
    for route in (route for route in OPENAPI["paths"] if route.startswith("/api")):
        assert fetch(api.port, route.format(msisdn=POOR))[0] == 401
    api(path, voucher, 401, token=api.token[:-1])
    assert [api(path, voucher, token="a token for customer care")["applied"] for _ in range(2)] == [True, False]
    api(path, {**voucher, "amount": "3"}, 409)
    for wrong in ("", "[" * 9000, {"amount": 5, "reference": "a"}, {"amount": "-1", "reference": "a"}, {"amount": "1"}):
        api(path, wrong, 400)
    api(path, " " * 20000, 413)
    api("subscribers/1/topups", voucher, 404)
    api("subscribers/1", status=404)
    api(f"subscribers/{POOR}/statement?from=yesterday", status=400)
    api("subscribers?limit=0", status=400)
    assert fetch(api.port, f"/api/v1/{path}", headers={"Authorization": f"Bearer {api.token}"})[0] == 405
    assert fetch(api.port, "/../admin.token")[0] == 404

    assert str(lab.balance(POOR)) == "3.50" and (lab.state / "admin.token").stat().st_mode & 0o777 == 0o600
    assert lab.json("account", "statement", POOR)["entries"][-1]["note"] == "by care from 127.0.0.1"
    assert console.log.count(f"care from 127.0.0.1 added 2.50 to {POOR}") == 1 and api.token not in console.log
    assert console.stop() == 0, console.log
    lab.start("console")
    assert lab.token() == api.token


def test_tls_and_who_may_connect(processes):
    lab, home = Online(processes), processes.directory
    peers.make_certificate(home, "-addext", "subjectAltName=IP:127.0.0.1")
    lab.edit("console: {", "console: {address: 0.0.0.0, ")
    assert "clients" in lab.run("console", status=2).stderr
    lab.edit("address: 0.0.0.0, ", "clients: 127.0.0.1, tls: {certificate: certificate.pem, key: key.pem}, ")
    lab.start("console")
    port, trust = lab.ports[8080], ssl.create_default_context(cafile=home / "certificate.pem")
    assert "Tollgate" in fetch(port, "/", context=trust)[1]
    assert run("ss", "-Hltn", f"sport = :{port}").stdout.split()[3] == f"127.0.0.1:{port}"
    for options in ({}, {"context": trust, "source_address": ("127.0.0.2", 0)}):
        with pytest.raises(Exception):
            fetch(port, "/", **options)


def test_charging_starts_without_a_console_that_cannot(processes):
    lab = Online(processes)
    lab.edit("console: {", "console: {users: {name: care, token_file: absent}, ")
    assert "without the console" in lab.start("up").log
    lab.run("status")


@pytest.mark.threads
def test_the_four_figures_on_a_live_link(isolated, link):
    peers.start_nginx(link, {"small": 500, "large": 600000})
    lab = Online(link)
    lab.start("up")
    lab.start_inline()
    api = Api(lab)
    for number in (1, 3):
        lab.account(number)
    for handset in HANDSETS:
        peers.curl(link, handset, "http://a.example/large")
    peers.curl(link, HANDSETS[0], "http://portal.example.com/small", server=PORTAL)
    peers.send_mms(link, HANDSETS[0])
    peers.send_datagram(link, HANDSETS[0], PORTAL, 7000)
    wait_for(lambda: api.differences().get("open_flows") and "in_passing" not in api.differences(), "a quiet link")
    live = api(f"subscribers/{RICH}")
    assert where(live["flows"], server_port=7000, bytes_up=48) and where(live["quotas"], rating_group=10)
    wait_for(lambda: any(sample["services"].get("internet") for sample in api("throughput")["samples"]), "a rate")

    for number in (1, 3):
        lab.account(number, "Stop")
    lab.wait_until_settled()
    wait_for(lambda: lab.run("rate") and api.differences(RICH).keys() == {"free_service", "by_time_or_event"}, "rest")
    books, mine = api(f"subscribers/{RICH}/reconciliation"), where(read_records(lab.state / "records"), msisdn=RICH)
    assert books["forwarded"] == total(mine) and books["billed"] == books["reported"] == total(
        where(mine, mode="volume")
    )
    wait_for(lambda: lab.run("rate") and not {"not_rated_yet", "in_passing"} & api.differences().keys(), "rating")
    assert api("reconciliation")["balanced"]
    lab.run("rate", "-", input=lines([record("from elsewhere", 777, "2026-12-01T00:00:00Z")]))
    assert api.differences(RICH)["no_record"] == -777 and not api("reconciliation")["balanced"]
