"""Delivery to Kafka beside kcat, and rating."""
import itertools
import os
import shutil

from tests.bench.measure import interleaved, measure, verdict
from tests.support.billing import account_list, lab_with, lines, traffic
from tests.support.broker import Broker
from tests.support.product import LAB, TOLLGATE, Processes, run

RECORDS, ACCOUNTS = 200000, 10000
AS_WE_SEND = [
    "enable.idempotence=true",
    "acks=all",
    "compression.type=lz4",
    "linger.ms=20",
    "partitioner=murmur2_random",
]


def records_file(scratch, count):
    path = scratch / f"records-{count}.jsonl"
    if not path.exists():
        with path.open("w") as out:
            records = traffic(count, ACCOUNTS)
            while batch := lines(itertools.islice(records, 10000)):
                out.write(batch)
    return path


def to_kafka(scratch):
    count = 5 * RECORDS
    print(f"Delivery of {count:,} records to a real broker, keyed and with the same producer settings", flush=True)
    plain, keyed = records_file(scratch, count), scratch / "keyed"
    with plain.open() as source, keyed.open("w") as out:
        out.writelines(line.partition('"msisdn":"')[2][:12] + "\t" + line for line in source)
    with Processes(scratch) as processes:
        broker = Broker(processes)
        config = lab_with(scratch, f"records: {{kafka: {{brokers: '{broker.brokers}', topic: bench}}}}")
        broker.create("bench")
        options = [word for setting in AS_WE_SEND for word in ("-X", setting)]
        costs = interleaved(
            5,
            tollgate=lambda: measure(TOLLGATE, "deliver", plain, "-c", config, "--state-dir", scratch / "spooling"),
            kcat=lambda: measure("kcat", "-P", "-b", broker.brokers, "-t", "bench", "-K", "\t", *options, "-l", keyed),
        )
    for name, cost in costs.items():
        print(f"  {name}: {count / cost.wall:,.0f} records/s")
    share = costs["kcat"].wall / costs["tollgate"].wall
    verdict("share of kcat's rate, our spool included", f"{share:.0%}", share >= 0.8, "80%")


def rate_once(scratch, count):
    options = ["-c", LAB, "--state-dir", scratch / "books"]
    shutil.rmtree(scratch / "books", ignore_errors=True)
    run(TOLLGATE, "account", "import", "-", *options, input=account_list(ACCOUNTS))
    return measure(
        "taskset", "-c", min(os.sched_getaffinity(0)), TOLLGATE, "rate", records_file(scratch, count), *options
    )


def rating(scratch):
    print(f"Rating on one core with durable commits, {ACCOUNTS:,} accounts in random order", flush=True)
    costs = interleaved(3, small=lambda: rate_once(scratch, RECORDS), large=lambda: rate_once(scratch, 10 * RECORDS))
    for count, cost in zip((RECORDS, 10 * RECORDS), costs.values()):
        verdict(
            f"{count:,} records in {cost.mib:.0f} MiB",
            f"{count / cost.wall:,.0f} a second",
            count / cost.wall >= 100000,
            "100,000",
        )
    growth = costs["large"].mib / costs["small"].mib
    verdict("memory at ten times the input", f"{growth:.2f} times", growth <= 1.15, "flat")
