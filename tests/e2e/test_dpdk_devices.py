"""The proxy on DPDK's pcap ports, which need no kernel interface."""
import pytest

from tests.support import wire
from tests.support.product import TOLLGATE, parse_lines, total, wait_for
from tests.support.wire import HANDSET, SERVER, size


def forward(processes, queues, config):
    """Sends each list of packets into a queue of the access port, and returns the records."""
    home = processes.directory
    access, network = "net_pcap0", "net_pcap1"
    (home / "empty.pcap").write_bytes(wire.pcap([]))
    for n, packets in enumerate(queues):
        (home / f"in{n}.pcap").write_bytes(wire.capture(packets))
        access += f",rx_pcap={home}/in{n}.pcap,tx_pcap={home}/back{n}.pcap"
        network += f",rx_pcap={home}/empty.pcap,tx_pcap={home}/out{n}.pcap"
    (home / "c.yaml").write_text(config)
    (home / "out.jsonl").write_text("")
    inline = processes.start(
        TOLLGATE, "inline", "--access", access, "--network", network, "-c", home / "c.yaml", "-o", home / "out.jsonl"
    ).wait_for("ready\n")
    for n, packets in enumerate(queues):
        expected = [wire.ethernet(packet) for packet in packets]
        wait_for(lambda: wire.read_pcap((home / f"out{n}.pcap").read_bytes()) == expected, "the frames")
    assert inline.stop() == 0, inline.log
    return parse_lines((home / "out.jsonl").read_text())


@pytest.mark.threads
def test_a_queue_for_each_worker(processes):
    queues = [[wire.udp(f"10.64.{n}.{i % 50}", 5, SERVER, 6, bytes(i)) for i in range(500)] for n in range(2)]
    records = forward(processes, queues, "inline: {workers: 2, dispatch: queues}")
    assert total(records) == size(queues[0] + queues[1]) and len({r["id"] for r in records}) == 100


@pytest.mark.parametrize("endpoints, opened", [("[]", False), ("192.0.2.1", False), ("192.0.2.0/24", True)])
def test_gtp_is_opened_only_between_configured_endpoints(processes, endpoints, opened):
    inner = wire.udp(HANDSET, 5, SERVER, 6, bytes(1400))
    outer = wire.fragments(wire.gtp(inner), 800)
    (record,) = forward(processes, [outer], f"inline: {{gtp_endpoints: {endpoints}}}")
    assert (record["subscriber_ip"], record["bytes_up"]) == (
        (HANDSET, len(inner)) if opened else ("192.0.2.9", size(outer))
    )
