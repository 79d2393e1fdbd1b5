"""The replay command: its inputs, outputs and errors."""
import gzip
import json
import os
import pty
import struct
import subprocess

import pytest

from tests.bench.workload import write_workload
from tests.support import wire
from tests.support.product import LAB, SAMPLE, TOLLGATE, ip_bytes, one, parse_lines, run, tollgate, total
from tests.support.wire import Connection, capture, size

PACKETS = Connection().fetch(size=5000)


@pytest.fixture
def plain(tmp_path):
    (tmp_path / "plain.pcap").write_bytes(capture(PACKETS))
    return tmp_path / "plain.pcap"


def records_of(*arguments, **options):
    output = tollgate("replay", *arguments, "-o", "-", **options).stdout
    return parse_lines(output if isinstance(output, str) else output.decode())


def test_every_form_of_a_capture_gives_the_same_records(plain, tmp_path):
    data = plain.read_bytes()
    forms = [
        capture(PACKETS, order=">"),
        capture(PACKETS, nanoseconds=True),
        gzip.compress(data),
        gzip.compress(data[:999]) + gzip.compress(data[999:]),
        run("zstd", "-c", input=data).stdout,
    ]
    for kind in ("pcapng", "nsecpcap", "modpcap"):
        forms.append(run("editcap", "-F", kind, "-", "-", input=data).stdout)
    forms.append(run("editcap", "-F", "pcapng", "-", "-", input=capture(PACKETS, nanoseconds=True)).stdout)
    expected = records_of(plain)
    assert total(expected) == size(PACKETS) and expected[0]["start"] == "2026-01-01T00:00:00.000000Z"
    for form in forms:
        (tmp_path / "form").write_bytes(form)
        assert records_of(tmp_path / "form") == expected
        assert records_of("-", input=form) == expected


def test_big_endian_pcapng_with_simple_packets_and_a_time_offset(replay):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    options = struct.pack(">HHB3xHHqI", 9, 1, 0x8A, 14, 8, wire.EPOCH, 0)
    data = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(
        1, struct.pack(">HHI", 101, 0, 0) + options
    )
    data += block(6, struct.pack(">5I", 0, 0, 1536, 40, 40) + PACKETS[0]) + block(0xBAD, b"note")
    record = one(replay(data + block(3, struct.pack(">I", 40) + PACKETS[1])))
    assert replay.tshark("tcp", "frame.time_epoch")[0] == f"{wire.EPOCH + 1}.500000000"
    assert (record["start"], total([record])) == ("2026-01-01T00:00:01.500000Z", 80)


def test_several_files_and_link_types_are_one_stream(plain, tmp_path):
    timed = list(wire.timed(PACKETS))
    first, second, merged = tmp_path / "1.pcap", tmp_path / "2.pcap", tmp_path / "merged.pcapng"
    first.write_bytes(wire.pcap([(time, wire.ethernet(packet)) for time, packet in timed[:5]]))
    second.write_bytes(wire.pcap(timed[5:], link_type=101))
    run("mergecap", "-w", merged, first, second)
    joined = first.read_bytes() + second.read_bytes()
    assert records_of(first, second) == records_of(merged) == records_of("-", input=joined) == records_of(plain)
    assert total(records_of(merged, "--filter", "tcp src port 80"), "packets") == 6


def test_time_that_steps_back(replay):
    late = [wire.udp(wire.HANDSET, 1, wire.SERVER, 2, b"")]
    records = replay(PACKETS[:4] + [-0.5] + PACKETS[4:] + [-86400] + late + [100] + late + PACKETS)
    assert all(r["start"] <= r["end"] for r in records)
    assert [r["cause"] for r in records if r["transport"] == "udp"] == ["idle", "end_of_capture"]
    assert total(records) == 2 * size(PACKETS + late)


def test_a_filter_names_what_it_left_out(replay):
    assert total(replay(PACKETS + Connection(81).open(), "--filter", "port 80")) == size(PACKETS)
    assert replay.skipped == dict(filtered=3)
    assert "port banana" in tollgate("replay", replay.path, "--filter", "port banana", status=2).stderr


@pytest.mark.parametrize("form", ["pcap", "pcapng", "gzip"])
def test_a_cut_capture_gives_what_came_before_and_a_warning(plain, form):
    data = plain.read_bytes()
    if form == "pcapng":
        data = run("editcap", "-F", form, "-", "-", input=data).stdout
    plain.write_bytes(gzip.compress(data, 0)[:-30] if form == "gzip" else data[:-10])
    result = tollgate("replay", plain, "-o", "-")
    assert "warning" in result.stderr and str(plain) in result.stderr
    assert total(parse_lines(result.stdout)) == size(PACKETS[:-1])


def test_damage_is_an_error_that_keeps_the_earlier_records(plain):
    length = plain.stat().st_size
    plain.write_bytes(plain.read_bytes() + b"\xee" * 100)
    result = tollgate("replay", plain, "-o", "-", status=1)
    assert f"byte {length}" in result.stderr and total(parse_lines(result.stdout)) == size(PACKETS)


@pytest.mark.parametrize(
    "content, complaint",
    [
        (b"", "empty"),
        (b"Dear colleague, this is no capture.\n", "not a capture"),
        (None, "No such file"),
        (wire.pcap([], link_type=105), "link type 105"),
        (b"\x1f\x8b" + b"junk" * 20, "damaged"),
    ],
)
def test_bad_input_is_named_and_spares_the_output(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "input").write_bytes(content)
    (tmp_path / "output").write_text("precious")
    error = tollgate("replay", tmp_path / "input", "-o", tmp_path / "output", status=1).stderr
    assert complaint in error and str(tmp_path / "input") in error
    assert (tmp_path / "output").read_text() == "precious"


@pytest.mark.parametrize("option", ["-o", "--summary"])
def test_an_unwritable_output_is_named(plain, tmp_path, option):
    for path in (tmp_path / "missing" / "out", "/dev/full"):
        assert str(path) in tollgate("replay", plain, option, path, status=1).stderr
    tollgate("replay", plain, option, plain, status=2)
    assert plain.read_bytes() == capture(PACKETS)


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        ([], "Usage"),
        (["repaly"], '"replay"'),
        (["replay"], "CAPTURE"),
        (["replay", "x", "--wokers=2"], "--workers?"),
        (["replay", "x", "--workers", "0"], "from 1 to"),
        (["replay", "x", "--subscribers", "10/8"], "10/8"),
        (["replay", "x", "--access", "eth0"], "no option --access"),
        (["replay", "x", "-o"], "needs a value"),
        (["replay", "x", "--work", "2"], "--work"),
    ],
)
def test_wrong_usage(arguments, complaint):
    assert complaint in tollgate(*arguments, status=2).stderr


def test_the_report_and_summary_of_the_sample_agree_with_tshark(tmp_path):
    report = tollgate("replay", "-c", LAB, SAMPLE, "--summary", tmp_path / "summary.json").stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["packets"], summary["bytes"]) == ip_bytes(SAMPLE)
    assert {s["service"] for s in summary["services"]} == {"mms", "games", "portal", "stream", "internet"}
    for text in (f"{summary['bytes']:,}", "YouTube", "portal.example.com", "447700900001", "not_ip"):
        assert text in report


def test_progress_shows_only_on_a_terminal(plain):
    ours, theirs = pty.openpty()
    subprocess.run([TOLLGATE, "replay", plain], stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    assert b"[" in (shown := os.read(ours, 4096)) and b"%" in shown
    assert tollgate("replay", plain).stderr == ""


@pytest.mark.parametrize("extra", ["", "flows: {aggregate: 10s}"])
@pytest.mark.threads
def test_any_number_of_workers_gives_the_same_records(tmp_path, extra):
    write_workload(tmp_path / "many.pcap", subscribers=40)
    (tmp_path / "lab.yaml").write_text(LAB.read_text() + extra)
    runs = [
        sorted(records_of(tmp_path / "many.pcap", "-c", tmp_path / "lab.yaml", "--workers", n), key=str)
        for n in (1, 2, 5)
    ]
    assert runs[0] == runs[1] == runs[2] and len(runs[0]) > 100
