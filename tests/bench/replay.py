"""Replay beside other programs that turn a capture into flows."""
import os
import random

from tests.bench.measure import interleaved, measure, verdict
from tests.bench.workload import write_workload
from tests.support.product import LAB, TOLLGATE, run

CAPTURE = "workload.pcap"
SUBSCRIBERS = 3000
LIST_SIZE = 100000


def capture_in(scratch):
    if not (scratch / CAPTURE).exists():
        write_workload(scratch / CAPTURE, SUBSCRIBERS)
    return scratch / CAPTURE


def replay(scratch, config, *options):
    (scratch / "records.jsonl").unlink(missing_ok=True)
    return measure(TOLLGATE, "replay", capture_in(scratch), "-c", config, "-o", scratch / "records.jsonl", *options)


def compare(scratch):
    capture = capture_in(scratch)
    (scratch / "flows").mkdir()
    print("Replay, with nDPI and the lab's rules on and records written")
    print("  " + "\n  ".join(run(TOLLGATE, "replay", capture).stdout.splitlines()[:3]), flush=True)
    costs = interleaved(
        5,
        **{
            "tollgate": lambda: replay(scratch, LAB),
            "tollgate, 2 workers": lambda: replay(scratch, LAB, "--workers", 2),
            "ndpiReader": lambda: measure("ndpiReader", "-q", "-i", capture),
            "softflowd": lambda: measure(
                "softflowd",
                "-d",
                "-r",
                capture,
                "-m",
                1000000,
                "-n",
                "127.0.0.1:9995",
                "-v",
                9,
                "-c",
                "none",
                "-p",
                scratch / "softflowd.pid",
            ),
            "nfpcapd": lambda: measure("nfpcapd", "-r", capture, "-l", scratch / "flows"),
        },
    )
    print(f"  {'':22}{'CPU s':>8}{'wall s':>8}{'MiB':>6}{'CPU ratio':>11}")
    ours = costs["tollgate"]
    for name, cost in costs.items():
        print(f"  {name:22}{cost.cpu:8.2f}{cost.wall:8.2f}{cost.mib:6.0f}{cost.cpu / ours.cpu:11.1f}")
    ratio = costs["ndpiReader"].cpu / ours.cpu
    verdict("share of ndpiReader's CPU time", f"1/{ratio:.1f}", ratio >= 16, "1/16")
    speedup = ours.wall / costs["tollgate, 2 workers"].wall
    verdict(f"speed of two workers, on {len(os.sched_getaffinity(0))} cores", f"{speedup:.2f}", speedup >= 1.6, "1.6")
    verdict("memory", f"{ours.mib:.0f} MiB", ours.mib <= 150, "150 MiB")


def long_lists(scratch):
    rng = random.Random(1)
    (scratch / "hosts").write_text(
        "".join(f"{'*.' * (i % 2)}{rng.randbytes(5).hex()}.{rng.choice(['com', 'net'])}\n" for i in range(LIST_SIZE))
    )
    (scratch / "prefixes").write_text(
        "".join(f"{'.'.join(map(str, rng.randbytes(4)))}/{rng.randint(20, 32)}\n" for _ in range(LIST_SIZE))
    )
    for name, key in (("hosts", "host_file"), ("prefixes", "server_file")):
        rule = f"rules:\n  - {{service: listed, rating_group: 1, {key}: {name}}}\n"
        (scratch / f"{name}.yaml").write_text(LAB.read_text().replace("rules:\n", rule, 1))
    print(f"Replay with a first rule that lists {LIST_SIZE:,} entries, loading included", flush=True)
    costs = interleaved(
        15,
        plain=lambda: replay(scratch, LAB),
        hosts=lambda: replay(scratch, scratch / "hosts.yaml"),
        prefixes=lambda: replay(scratch, scratch / "prefixes.yaml"),
    )
    for name in ("hosts", "prefixes"):
        extra = costs[name].cpu / costs["plain"].cpu - 1
        verdict(f"extra CPU time for {name}", f"{extra:.1%}", extra <= 0.1, "10%")
