"""The spool, record files, and Kafka through librdkafka's mock cluster."""
import csv
import random
import signal
import time

import pytest

from tests.support import peers, wire
from tests.support.billing import POOR, RICH, Books, lab_with, lines, record, traffic
from tests.support.kafka import TOPIC, MockKafka, consume
from tests.support.link import HANDSETS
from tests.support.product import LAB, SAMPLE, TOLLGATE, parse_lines, read_records, tollgate, wait_for, where


def books_with(directory, extra):
    return Books(directory, lab_with(directory, extra))


def spooled(books):
    return list(books.state.glob("spool/*/*.spool"))


def sample_records():
    return sorted(parse_lines(tollgate("replay", "-c", LAB, SAMPLE, "-o", "-").stdout), key=lambda r: r["id"])


@pytest.fixture
def kafka(processes):
    return MockKafka(processes, "prepaid", "postpaid", "rejects")


@pytest.mark.threads
def test_files_rotate_and_are_read_only_once_finished(tmp_path):
    books = books_with(tmp_path, "records: {rotate_size: 1MB}")
    records = list(traffic(6000, 10))
    books.run("deliver", "-", input=lines(records))
    files = list((books.state / "records").iterdir())
    assert len(files) > 2 and not any(f.stat().st_mode & 0o222 for f in files) and not spooled(books)
    assert read_records(books.state / "records") == records


def test_csv_files_hold_the_same_and_no_formula(tmp_path):
    books = books_with(tmp_path, "records: {format: csv}")
    (tmp_path / "evil.pcap").write_bytes(wire.capture(wire.Connection().fetch('/a\x07,"b"', "=cmd|x")))
    books.run("replay", "--deliver", SAMPLE, tmp_path / "evil.pcap")
    (path,) = (books.state / "records").glob("*.csv")
    rows = list(csv.DictReader(path.open(newline="")))
    assert [row["url"] for row in rows if row["host"] == "'=cmd|x"] == ['http://=cmd|x/a%07,"b"']
    plain = Books(tmp_path / "plain")
    plain.rate(*sample_records())
    assert books.json("rate")["reasons"]["malformed"] == 0 and books.audit() == plain.audit()


def test_kill_while_filing_neither_loses_nor_repeats(tmp_path, processes):
    books = books_with(tmp_path, "records: {rotate_size: 5MB, drain_time: 0s}")
    patient = Books(tmp_path, lab_with(tmp_path, "records: {rotate_size: 5MB}", "patient.yaml"))
    text = lines(traffic(60000, 10))
    kafka = MockKafka(processes)
    kafka.order("down")
    books.run("deliver", "-", "--kafka", kafka.brokers, input=text, status=1)
    rng = random.Random(2)
    for _ in range(12):
        shipper = processes.start(TOLLGATE, "deliver", *patient.options)
        time.sleep(rng.uniform(0.01, 0.05))
        shipper.stop(signal.SIGKILL)
    patient.run("deliver")
    files = sorted((books.state / "records").iterdir())
    assert "".join(path.read_text() for path in files) == text and not spooled(books)


@pytest.mark.threads
def test_replay_to_kafka_by_subscriber_and_payment(tmp_path, kafka):
    books = books_with(
        tmp_path,
        f"records: {{kafka: {{brokers: '{kafka.brokers}', prepaid_topic: prepaid, postpaid_topic: postpaid,"
        " properties: {compression.type: zstd}}}",
    )
    books.run("replay", "--deliver", SAMPLE)
    messages = {payment: consume(kafka.brokers, payment or TOPIC) for payment in (None, "prepaid", "postpaid")}
    for payment, found in messages.items():
        assert sorted((value for _, _, value in found), key=lambda r: r["id"]) == where(
            sample_records(), payment=payment
        )
        assert all(key == value.get("msisdn", value["subscriber_ip"]) for key, _, value in found)
        assert len({(key, partition) for key, partition, _ in found}) == len({key for key, _, _ in found})
    assert not spooled(books)


@pytest.mark.parametrize("trouble", ["down", "refuse"])
def test_records_stay_in_the_spool_until_the_broker_has_them(tmp_path, kafka, trouble):
    kafka.order(trouble)
    hasty = books_with(tmp_path, "records: {drain_time: 500ms}")
    assert "stay in" in hasty.run("replay", SAMPLE, "--kafka", kafka.brokers, status=1).stderr and spooled(hasty)
    with spooled(hasty)[0].open("ab") as segment:
        segment.write(b"\xf7TGE\xff\0\0\0torn")
    if trouble == "down":
        kafka.order("up")
    assert "removed 12 bytes" in Books(tmp_path).run("deliver", "--kafka", kafka.brokers).stderr
    assert {value["id"] for _, _, value in consume(kafka.brokers)} == {r["id"] for r in sample_records()}
    assert not spooled(hasty)


@pytest.mark.parametrize(
    "properties, complaint",
    [
        ("{acks: 1}", "could lose records"),
        ("{security.protocol: carrier-pigeon}", "security.protocol"),
        ("{sasl.usrname: x}", "sasl.usrname"),
    ],
)
def test_librdkafka_properties_are_checked(tmp_path, properties, complaint):
    assert (
        complaint
        in books_with(tmp_path, f"records: {{kafka: {{properties: {properties}}}}}").run("check", status=2).stderr
    )


def test_rate_as_a_consumer_group_with_a_reject_topic(tmp_path, kafka):
    books = books_with(
        tmp_path,
        f"records: {{kafka: {{brokers: '{kafka.brokers}', properties: {{session.timeout.ms: 3000,"
        " heartbeat.interval.ms: 500}}}\nrate: {reject_topic: rejects}",
    )
    records = [record(1, 10**6), record(2, 10**5, msisdn=POOR), record(1, 10**6), record(3, 10**6, msisdn="5")]
    books.run("deliver", "-", input=lines(records))
    summary = books.json("rate", "--drain")
    assert (summary["amount"], summary["duplicate"], summary["rejected"]) == ("1.10", 1, 1)
    assert [value["rejected"] for _, _, value in consume(kafka.brokers, "rejects")] == ["unknown_account"]
    assert books.json("rate", "--drain")["records"] == 0
    books.run("account", "add", "5")
    assert books.json("rate", "--drain", "--topic", "rejects", "--rejects", tmp_path / "again")["amount"] == "1.00"
    assert books.balance(RICH) == 99


def browse(link, count):
    peers.curl(link, HANDSETS[0], f"http://a.example/a?[1-{count}]")


def test_forwarding_goes_on_while_the_broker_is_away_and_a_kill_loses_nothing_spooled(link):
    peers.start_nginx(link, {"a": 100})
    books = books_with(link.directory, "flows: {close_linger: 0s}")
    # Nothing listens on the proxy namespace's own loopback.
    inline = link.start_inline(*books.options, "--kafka", "127.0.0.1:9")
    browse(link, 300)
    wait_for(lambda: any(b"/a?300" in path.read_bytes() for path in spooled(books)), "the last record")
    assert (
        "another tollgate inline"
        in link.run(
            link.proxy, TOLLGATE, "inline", "--access", "access", "--network", "network", *books.options, status=1
        ).stderr
    )
    inline.stop(signal.SIGKILL)
    inline = link.start_inline(*books.options)
    browse(link, 1)
    assert inline.stop() == 0
    assert len({r["url"] for r in read_records(books.state / "records") if "url" in r}) == 300


@pytest.mark.threads
def test_a_full_disk_raises_an_alarm_and_records_wait_in_memory(link):
    peers.start_nginx(link, {"a": 100})
    disk = link.directory / "disk"
    disk.mkdir()
    config = lab_with(link.directory, f"records: {{directory: {link.directory}/records}}")
    on_small_disk = ["sh", "-c", 'mount -t tmpfs -o size=1m none "$0" && exec "$@"', disk]
    inline = link.start_in(
        link.proxy,
        *on_small_disk,
        TOLLGATE,
        "inline",
        "--access",
        "access",
        "--network",
        "network",
        "-c",
        config,
        "--state-dir",
        disk,
    ).wait_for("ready\n")
    link.run(
        link.proxy,
        "sh",
        "-c",
        'cat /dev/zero > "$0"',
        filler := f"/proc/{inline.popen.pid}/root{disk}/filler",
        status=1,
    )
    browse(link, 500)
    inline.wait_for("ALARM")
    link.run(link.proxy, "rm", filler)
    inline.wait_for("takes records again")
    assert inline.stop() == 0
    assert len(where(read_records(link.directory / "records"), host="a.example")) == 500


def test_past_its_memory_a_full_spool_drops_records_and_says_how_many(link):
    peers.start_nginx(link, {"a": 100})
    books = books_with(link.directory, "records: {spool_size: 20kB, overflow_memory: 20kB, drain_time: 0s}")
    inline = link.start_inline(*books.options, "--kafka", "127.0.0.1:9")
    browse(link, 2000)
    inline.wait_for("being dropped")
    assert inline.stop() == 1
    Books(link.directory).run("deliver")
    dropped = int(inline.log.split(" records were dropped")[0].split()[-1])
    assert 2000 <= dropped + len(read_records(books.state / "records")) <= 2005
