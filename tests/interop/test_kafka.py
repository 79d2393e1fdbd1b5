"""Delivery and rating through a real broker."""
import random
import signal
import time

import pytest

from tests.support.billing import Books, account_list, lab_with, lines, traffic
from tests.support.broker import Broker
from tests.support.kafka import TOPIC, consume
from tests.support.product import SAMPLE, TOLLGATE, wait_for

RECORDS, ACCOUNTS = 300000, 500
# With an increment and a fee, the result also depends on the running totals surviving each crash.
ROUNDING = "price: 1.00, per: 1MB, increment: 10kB, setup_fee: 0.01}"


def configure(directory, extra):
    config = lab_with(directory, extra)
    config.write_text(config.read_text().replace("price: 1.00, per: 1MB}", ROUNDING))
    return config


@pytest.mark.parametrize("seed", [1, 2])
def test_the_ledger_ends_as_in_an_undisturbed_run(tmp_path, processes, seed):
    rng = random.Random(seed)
    broker = Broker(processes)
    broker.create(TOPIC)
    config = configure(tmp_path, f"records: {{drain_time: 3m, kafka: {{brokers: '{broker.brokers}'}}}}")
    calm, troubled = Books(tmp_path / "calm", config), Books(tmp_path / "troubled", config)
    records = list(traffic(RECORDS, ACCOUNTS, seed))
    (tmp_path / "records.jsonl").write_text(lines(records))
    for books in (calm, troubled):
        books.run("account", "import", "-", input=account_list(ACCOUNTS))
    calm.run("rate", tmp_path / "records.jsonl")

    # All records go into the spool first, so that only the spool can bring them back after a kill.
    hasty = lab_with(tmp_path, "records: {drain_time: 0s, kafka: {brokers: '127.0.0.1:9'}}", "hasty.yaml")
    Books(tmp_path / "troubled", hasty).run("deliver", tmp_path / "records.jsonl", status=1)
    raters = [processes.start(TOLLGATE, "rate", *troubled.options) for _ in range(2)]
    for rater in raters:
        rater.wait_for("assigned 2 partitions")
    slow = configure(
        tmp_path / "troubled",
        f"records: {{drain_time: 3m, kafka: {{brokers: '{broker.brokers}', properties:"
        " {queue.buffering.max.messages: 500}}}",
    )

    def rated():
        return troubled.query("SELECT count(*) FROM rated")[0][0]

    def start_producer():
        return processes.start(TOLLGATE, "deliver", "-c", slow, "--state-dir", troubled.state)

    producer = start_producer()
    victims = rng.sample(["producer", "producer", "broker", "rater"], 4)
    for victim, moment in zip(victims, sorted(rng.sample(range(1000, RECORDS // 2), 4))):
        wait_for(lambda: rated() >= moment, f"record {moment}", 180)
        time.sleep(rng.uniform(0, 0.1))
        assert producer.popen.poll() is None, "delivery ended before the trouble did"
        if victim == "producer":
            producer.stop(signal.SIGKILL)
            producer = start_producer()
        elif victim == "rater":
            raters.pop().stop(signal.SIGKILL)
        else:
            broker.process.stop(signal.SIGKILL)
            broker.start()

    assert producer.popen.wait(240) == 0, producer.log
    wait_for(lambda: rated() == RECORDS, "the last record", 240)
    assert raters[0].stop() == 0, raters[0].log
    assert troubled.audit() == calm.audit()
    assert {value["id"]: value for _, _, value in consume(broker.brokers)} == {r["id"]: r for r in records}


def test_tls_and_sasl_properties_pass_through(tmp_path, processes):
    broker = Broker(processes)
    books = Books(
        tmp_path,
        lab_with(
            tmp_path,
            f"""
records:
  drain_time: 1m
  kafka:
    brokers: {broker.secure}
    properties: {{security.protocol: sasl_ssl, sasl.mechanism: PLAIN, sasl.username: lab, sasl.password: secret,
                 ssl.ca.location: {broker.certificate}}}
""",
        ),
    )
    sent = books.json("replay", "--deliver", SAMPLE)["records"]
    assert len(consume(broker.brokers)) == sent == books.json("rate", "--drain")["records"]
