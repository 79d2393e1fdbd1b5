"""The inline proxy beside dpdk-testpmd."""
import json
import signal
import statistics
import subprocess

from tests.bench.measure import verdict
from tests.support.link import WEB, Link, why_no_namespaces
from tests.support.product import LAB, TOLLGATE, wait_for

TESTPMD = ["dpdk-testpmd", "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry", "-m", 1024]


def throughput(link):
    def attempt(seconds):
        command = ["iperf3", "-c", WEB, "-t", seconds, "--connect-timeout", 1000, "--json"]
        report = json.loads(link.run(link.client, *command, status=None).stdout)
        return "error" not in report and report

    wait_for(lambda: attempt(1), "the link")
    return wait_for(lambda: attempt(4), "iperf3")["end"]["sum_received"]["bits_per_second"] / 1e9


def through_tollgate(link):
    state = ["-c", LAB, "--state-dir", link.directory / "state"]
    inline = link.start_inline(*state)
    speed = throughput(link)
    inline.stop()
    link.run(link.proxy, TOLLGATE, "bypass", "remove", "--access", "access", "--network", "network", *state)
    return speed, "af_xdp" if "through AF_XDP" in inline.log else "af_packet"


def through_testpmd(link, driver):
    devices = [f"--vdev=net_{driver}{n},iface={name}" for n, name in enumerate(("access", "network"))]
    testpmd = link.start_in(
        link.proxy, *TESTPMD, *devices, "--", "--forward-mode=io", "--total-num-mbufs=32768", stdin=subprocess.PIPE
    )
    speed = throughput(link)
    testpmd.stop(signal.SIGINT)
    return speed


def over_veth(scratch):
    print("Inline between veth pairs: one iperf3 stream", flush=True)
    if obstacle := why_no_namespaces():
        print(f"  skipped: {obstacle}")
        return
    with Link(scratch) as link:
        link.start_iperf()
        rounds = []
        for _ in range(3):
            speed, driver = through_tollgate(link)
            rounds.append((speed, through_testpmd(link, driver)))
    ours, theirs = map(statistics.median, zip(*rounds))
    print(f"  {driver}: tollgate {ours:.2f} Gbit/s, dpdk-testpmd {theirs:.2f} Gbit/s")
    verdict("share of dpdk-testpmd's throughput", f"{ours / theirs:.0%}", ours >= 0.8 * theirs, "80%")
