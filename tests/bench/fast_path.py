"""Inline on one core with everything switched on, beside dpdk-testpmd on the same memif ports."""

import functools
import os
import pathlib
import re
import signal
import statistics
import subprocess

from tests.bench.forwarding import TESTPMD
from tests.bench.measure import verdict
from tests.bench.replay import capture_in
from tests.support.memif import Generator, PrepaidLink, cores, devices
from tests.support.product import Processes, read_records, total

FEW, MANY = (10000, 1000), (1000000, 100000)
# From each to the next there are ten times the flows, or the subscribers.
STEPS = [FEW, (100000, 1000), (100000, 10000), (100000, 100000), MANY]
FLOODS = ["flows", "fragments", "headers", "collisions"]
INDEX_BYTES_PER_FLOW = 16
WIRE_OVERHEAD = 24
SETTINGS = "flows: {max: 2000000, tcp_idle: 1h, interim_time: 1h}\ninline: {busy_poll: true}\n"
CREDIT = "holding_time: 1h\n  first_request: {volume: 256MB}"


def mpps(load):
    return (load.frames - load.flood) / load.seconds / 1e6


def gbps(load):
    return (load.bytes + WIRE_OVERHEAD * load.frames) * 8 / load.seconds / 1e9


class Forwarder:
    """Two share one core, so each is stopped unless it is being measured."""

    def __init__(self, process, generator):
        self.process, self.generator = process.popen, generator
        self.process.send_signal(signal.SIGSTOP)

    def ask(self, *words):
        self.process.send_signal(signal.SIGCONT)
        answer = self.generator.ask(*words)
        self.process.send_signal(signal.SIGSTOP)
        return answer

    def resident_bytes(self):
        return 1024 * int(re.search(r"VmRSS:\s*(\d+)", pathlib.Path(f"/proc/{self.process.pid}/status").read_text())[1])


def in_turns(first, second):
    """Of several pairs of runs, the one with the median ratio."""
    return sorted(((first(), second()) for _ in range(7)), key=lambda pair: mpps(pair[0]) / mpps(pair[1]))[3]


def compare(both, size):
    return in_turns(*(functools.partial(forwarder.ask, "run", 0.3, size) for forwarder in both))


def start_testpmd(processes, path):
    placement = f"--lcores=0@{cores()[0]},1@{cores()[0]}"
    options = ["--", "--forward-mode=io", "--total-num-mbufs=16384", "--burst=64"]
    command = ["stdbuf", "-oL", *TESTPMD, placement, *(f"--vdev={device}" for device in devices(path)), *options]
    return processes.start(*command, stdin=subprocess.PIPE).wait_for("Checking link statuses")


def measure_cases(ours, theirs, capture):
    both, pairs, figures = (ours, theirs), {}, {}
    # Each subscriber's first packet waits for a grant.
    ours.ask("open", MANY[1], MANY[1])
    os.sync()
    for step in STEPS:
        before = ours.resident_bytes()
        figures["opening"], _ = (forwarder.ask("open", *step) for forwarder in both)
        figures["flow bytes"] = (ours.resident_bytes() - before) / step[0] + INDEX_BYTES_PER_FLOW
        pairs[step] = compare(both, 64)
    for forwarder in both:
        forwarder.ask("open", *FEW)
    pairs["IMIX"] = compare(both, "imix")
    pings = [[a - b for a, b in zip(ours.ask("ping", 100000), theirs.ask("ping", 100000))] for _ in range(5)]
    figures["latency"] = [statistics.median(part) for part in zip(*pings)]
    for flood in FLOODS:
        ours.ask("run", 1, 64, flood)
        flooded, calm = in_turns(functools.partial(ours.ask, "run", 0.3, 64, flood), lambda: ours.ask("run", 0.3, 64))
        figures[flood] = mpps(flooded) / mpps(calm)
    pairs["applications"] = [forwarder.ask("play", capture) for forwarder in both]
    (figures["forwarded"],) = ours.ask("total")
    return pairs, figures


def measure(processes, capture):
    lab = PrepaidLink(processes, MANY[1], SETTINGS, control=CREDIT)
    inline, path = lab.start_inline(), processes.directory / "testpmd.sock"
    testpmd = start_testpmd(processes, path)
    with Generator(lab.path) as first, Generator(path) as second:
        pairs, figures = measure_cases(Forwarder(inline, first), Forwarder(testpmd, second), capture)
    inline.popen.send_signal(signal.SIGCONT)
    assert inline.stop(timeout=120) == 0, inline.log
    lab.daemons.stop()
    figures["recorded"] = total(read_records(lab.state / "records"))
    return pairs, figures


def over_memif(scratch):
    print("Inline on one core over memif, with nDPI, the lab's rules, quotas and records on", flush=True)
    if cores()[0] == cores()[1]:
        print("  skipped: it needs two cores")
        return
    (scratch / "memif").mkdir()
    with Processes(scratch / "memif") as processes:
        pairs, figures = measure(processes, capture_in(scratch))

    print(f"  {'':38}{'Mpps':>8}{'Gbit/s':>8}{'testpmd':>9}{'Gbit/s':>8}{'share':>7}")
    shares = {case: mpps(ours) / mpps(theirs) for case, (ours, theirs) in pairs.items()}
    for case, (ours, theirs) in pairs.items():
        name = case if isinstance(case, str) else "{:,} flows, {:,} subscribers".format(*case)
        print(f"  {name:38}{mpps(ours):8.2f}{gbps(ours):8.1f}{mpps(theirs):9.2f}{gbps(theirs):8.1f}{shares[case]:7.0%}")
    print(f"  new TLS flows a second: {MANY[0] / figures['opening'].seconds:,.0f}")
    print("  latency added: {:.2f} us at p50, {:.2f} us at p99.9".format(*figures["latency"]))
    for case, target in ((FEW, 0.5), (MANY, 0.3)):
        verdict(
            f"share of dpdk-testpmd with {case[0]:,} flows",
            f"{shares[case]:.0%}",
            shares[case] >= target,
            f"{target:.0%}",
        )
    growth = max(shares[a] / shares[b] for a, b in zip(STEPS, STEPS[1:])) - 1
    verdict("most time added by ten times the flows or subscribers", f"{growth:.0%}", growth <= 0.5, "50%")
    verdict("bytes for each flow", f"{figures['flow bytes']:.0f}", figures["flow bytes"] <= 256, "256")
    for flood in FLOODS:
        verdict(f"left to others by a flood of {flood}", f"{figures[flood]:.0%}", figures[flood] >= 0.8, "80%")
    missing = int(figures["forwarded"]) - figures["recorded"]
    verdict("bytes forwarded but not recorded", f"{missing:,} of {figures['forwarded']:,.0f}", not missing, "0")
