"""One subscriber floods the link. They hit their own limits, the others are classified as ever, and all is counted."""

import random

import pytest

from tests.support import wire
from tests.support.memif import FIRST_MSISDN, Generator, PrepaidLink
from tests.support.product import read_records, total, wait_for, where


@pytest.mark.parametrize("flood", ["flows", "fragments", "headers", "collisions"])
def test_a_flood_on_a_live_link(processes, flood):
    lab = PrepaidLink(processes, 20, "flows: {max: 4000, subscriber: {flows: 500, rate: 200}}\n")
    inline = lab.start_inline()
    with Generator(lab.path) as generator:
        generator.ask("open", 200, 20)
        assert generator.ask("run", 0.5, 64, flood).flood > 5000
        generator.ask("open", 200, 20)
        (forwarded,) = generator.ask("total")
    assert inline.stop() == 0, inline.log
    records = read_records(lab.state / "records")
    theirs = where(records, msisdn=str(FIRST_MSISDN))
    others = [record for record in records if record["msisdn"] != str(FIRST_MSISDN)]
    assert total(records) == forwarded
    wait_for(lambda: lab.debited() == forwarded, "every byte to be debited")
    assert len(theirs) < 1000 and any({"limited", "incomplete_datagram"} & set(r.get("flags", [])) for r in theirs)
    assert len({record["host"] + record["server_ip"] for record in others}) == 400
    assert not any("flags" in record or record["cause"] == "evicted" for record in others)


def test_replay_limits_a_subscriber_once_the_table_is_half_full(replay):
    quiet = wire.udp("10.64.0.2", 4000, "198.51.100.40", 4000, b"hello")
    flood = [wire.udp("10.64.0.1", 1024 + n, "198.51.100.40", 4000, b"hello") for n in range(3000)]
    records = replay([quiet, *flood, quiet], config="flows: {max: 1000, subscriber: {flows: 100}}")
    (excess,) = where(records, flags=["limited"])
    assert (excess["subscriber_ip"], excess["packets_up"]) == ("10.64.0.1", 2500) and "server_ip" not in excess
    assert [record["packets_up"] for record in where(records, subscriber_ip="10.64.0.2")] == [2]


def test_floods_at_once_are_each_counted_to_their_own_subscriber(replay):
    servers = {"10.64.0.1": "198.51.100.40", "10.64.0.2": "198.51.100.40", "2001:db8:1::": "2001:db8:ff::40"}
    dice, packets, sent = random.Random(1), [], dict.fromkeys(servers, 0)
    for port in range(1024, 5024):
        subscriber = dice.choice(list(servers))
        ends = [(subscriber, port), (servers[subscriber], 4000)][:: dice.choice([1, -1])]
        packets.append(wire.udp(*ends[0], *ends[1], bytes(dice.randrange(200))))
        sent[subscriber] += len(packets[-1])
    pools = ["--subscribers", "10.64.0.0/10", "--subscribers", "2001:db8:1::/48"]
    records = replay(packets, *pools, config="flows: {max: 1000, subscriber: {flows: 100}}")
    assert sorted(record["subscriber_ip"] for record in where(records, flags=["limited"])) == sorted(servers)
    assert {subscriber: total(where(records, subscriber_ip=subscriber)) for subscriber in servers} == sent
