"""Metrics, health checks, logs, and the examples that use them."""

import json
import re
import time

import pytest

from tests.support.billing import lines, record
from tests.support.console import Api, fetch, metrics
from tests.support.kafka import MockKafka
from tests.support.online import Online
from tests.support.product import ROOT, free_port, run, wait_for

EXAMPLES = ROOT / "examples" / "monitoring"


@pytest.mark.threads
def test_each_daemon_has_its_own_and_the_console_has_all(isolated, link):
    kafka = MockKafka(link)
    ports = {role: free_port() for role in ("inline", "control", "ocs", "rate")}
    lab = Online(link, extra=f"metrics: {json.dumps(ports)}\nrecords: {{kafka: {{brokers: '{kafka.brokers}'}}}}\n")
    lab.start("up")
    lab.start_inline()
    link.run(link.proxy, "curl", "-sf", "--noproxy", "*", f"http://127.0.0.1:{ports.pop('inline')}/healthz")
    api = Api(lab)
    lab.run("deliver", "-", input=lines([record("a", 1000)]))
    wait_for(lambda: metrics(ports["rate"]).get('tollgate_charged_total{role="rate"}'), "the record to be rated", 60)
    wait_for(lambda: api("reconciliation")["recorded"] == 1000, "the console to read it", 60)
    for role, port in ports.items():
        assert metrics(port)[f'tollgate_up{{role="{role}"}}'] == 1 and fetch(port, "/healthz")[0] == 200
    assert (fetch(ports["ocs"], "/readyz")[0], fetch(ports["control"], "/readyz")[0]) == (200, 503)

    wait_for(lambda: api("throughput")["services"] and lab.status("console").get("service_bytes"), "a sample")
    names = {name.partition("{")[0] for name in metrics(api.port)}
    for daemon in api("status")["daemons"].values():
        for key in (key for key, value in daemon.items() if type(value) is int and key != "pid"):
            assert {f"tollgate_{key}", f"tollgate_{key}_total"} & names, key
    used = {name for path in EXAMPLES.iterdir() for name in re.findall(r"tollgate_\w+", path.read_text())}
    assert used and used <= names

    def sees_kafka():
        return metrics(ports["control"])[f'tollgate_peer_up{{role="control",kind="kafka",peer="{kafka.brokers}"}}']

    wait_for(sees_kafka, "Kafka to be up")
    kafka.process.kill()
    wait_for(lambda: not sees_kafka(), "Kafka to be down")


def test_a_stopped_daemon_shows(processes):
    lab = Online(processes)
    lab.start("console")
    api = Api(lab)
    assert (
        api("/healthz", status=503)["ocs"]["health"] == "stopped" and not metrics(api.port)['tollgate_up{role="ocs"}']
    )


def test_prometheus_accepts_the_alerts_and_the_dashboard_s_queries(tmp_path):
    run("promtool", "check", "rules", EXAMPLES / "alerts.yaml")
    panels = json.loads((EXAMPLES / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "queries.yaml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"{len(queries)} rules found" in run("promtool", "check", "rules", tmp_path / "queries.yaml").stdout


def test_logs_as_json(processes):
    lab = Online(processes, extra="log_format: json\n")
    daemons = lab.start("up")
    assert daemons.stop() == 0
    entries = [json.loads(line) for line in daemons.log.splitlines() if line != "ready"]
    assert {"control", "console"} <= {entry["role"] for entry in entries}
    assert all(entry.keys() == {"time", "level", "role", "message"} for entry in entries)
    error = json.loads(lab.run("account", "show", 'a"\nb', status=1).stderr)
    assert error["level"] == "error" and 'a"%0ab' in error["message"].lower()
    assert lab.run("account", "show", "1", "--log-format", "text", status=1).stderr.startswith("tollgate: error: ")


def test_a_status_file_is_whole_at_every_moment(processes):
    lab = Online(processes)
    lab.start("ocs")
    wait_for((lab.state / "run" / "ocs.json").exists, "the first status")
    updates, deadline = set(), time.monotonic() + 30
    while len(updates) < 8 and time.monotonic() < deadline:
        updates.add(lab.status("ocs")["updated"])
    assert len(updates) == 8
