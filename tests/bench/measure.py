"""Timing programs and printing ratios."""
import collections
import os
import statistics
import subprocess
import tempfile
import time

Cost = collections.namedtuple("Cost", "cpu wall mib")


def measure(*command, **options):
    """CPU seconds of all threads, elapsed seconds and peak memory. GNU time leaves our own size out of that."""
    options.setdefault("stdout", subprocess.DEVNULL)
    with tempfile.NamedTemporaryFile("r") as peak, tempfile.TemporaryFile("w+") as errors:
        started = time.monotonic()
        process = subprocess.Popen(
            ["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, command)], stderr=errors, **options
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.monotonic() - started
        errors.seek(0)
        assert status == 0, f"{command} failed:\n{errors.read()}"
        return Cost(usage.ru_utime + usage.ru_stime, wall, int(peak.read()) / 1024)


def interleaved(rounds, **runs):
    """The median cost of each, taking turns so that a change in the machine's mood falls on all."""
    costs = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    return {name: Cost(*map(statistics.median, zip(*(cost[name] for cost in costs)))) for name in runs}


def verdict(what, shown, met, target):
    print(f"  {what}: {shown} (target: {target}) {'met' if met else 'MISSED'}", flush=True)
