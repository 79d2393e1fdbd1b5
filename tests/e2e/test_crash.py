"""Kill -9 at any moment: the link stays up, and the books stay right."""

import decimal
import json
import pathlib
import random
import re
import shutil
import signal
import sys
import threading
import time

import pytest

from tests.support import peers
from tests.support.billing import POOR, POSTPAID, RICH
from tests.support.link import HANDSETS, WEB
from tests.support.memif import Generator, PrepaidLink
from tests.support.online import Online
from tests.support.product import BUILD, ROOT, TOLLGATE, ip_bytes, one, parse_lines, read_records, total, tshark
from tests.support.product import run, wait_for, where

MILLIONTH = decimal.Decimal("0.000001")
BURST_BYTES = 64 * 1500
TICKER = """import socket, sys, time
out = socket.socket(type=socket.SOCK_DGRAM)
for number in range(2000):
    out.sendto(b"%d" % number, (sys.argv[1], 9))
    time.sleep(0.002)
"""


def fetch(link, number, path="small", seconds=1):
    return peers.curl(link, HANDSETS[number - 1], "--max-time", seconds, f"http://a.example/{path}", status=None)


@pytest.mark.parametrize("driver, number", [("af_xdp", 1), ("af_packet", 3)])
def test_a_download_survives_a_killed_proxy(link, driver, number):
    peers.start_nginx(link, {"small": 500})
    link.start_iperf()
    online = Online(link, link.proxy, extra=f"inline: {{driver: {driver}}}\n")
    online.start("up")
    up, down = link.directory / "up.pcap", link.directory / "down.pcap"
    captures = [link.start_capture(link.server, up, "in"), link.start_capture(link.client, down, "in")]
    inline = online.start_inline()
    online.account(number)
    download = link.start_in(
        link.client, "iperf3", "-c", WEB, "-B", HANDSETS[number - 1], "-R", "-b", "20M", "-l", 1400, "-t", 6
    )
    ticker = link.start_in(link.server, sys.executable, "-c", TICKER, HANDSETS[number - 1])
    for how in (signal.SIGKILL, signal.SIGTERM):
        time.sleep(1)
        inline.stop(how)
        time.sleep(0.5)
        inline = online.start_inline()
    assert download.popen.wait(60) == 0 and ticker.popen.wait(60) == 0, download.log
    time.sleep(0.5)
    online.account(number, "Stop")
    wait_for(lambda: not online.status("control")["credit_sessions"], "the credit session to end")
    assert inline.stop() == 0, inline.log
    time.sleep(1.1)
    for capture in captures:
        link.stop_capture(capture)

    records = read_records(online.state / "records")
    # Ticks are about 2 ms apart. They show the link's outage, to which TCP would add its own timeout.
    ticks = [int(bytes.fromhex(row[0])) for row in tshark(down, "udp.dstport == 9", "udp.payload")]
    longest = max(later - earlier for earlier, later in zip(sorted(ticks), sorted(ticks)[1:])) - 1
    print(f"{longest} ticks lost in a row, short by {ip_bytes(up)[1] + ip_bytes(down)[1] - total(records)} bytes")
    assert len(set(ticks)) == len(ticks) > 1500
    assert 0 <= ip_bytes(up)[1] + ip_bytes(down)[1] - total(records) <= BURST_BYTES
    assert len({record["id"] for record in records}) == len(records) and where(records, cause="crash")
    bypassed = where(records, flags=["bypass"])
    assert len(bypassed) == 2 and all(r["service"] == "internet" and r["bytes_down"] > 500000 for r in bypassed)
    online.run("rate")
    opening, msisdn = (100, RICH) if number == 1 else (0, POSTPAID)
    assert online.balance(msisdn) == opening - total(records) * MILLIONTH


@pytest.mark.threads
def test_the_bypass_keeps_blocking_bills_those_who_left_and_can_be_removed(link):
    peers.start_nginx(link, {"small": 500, "large": 2000000})
    online = Online(link, link.proxy)
    online.start("up")
    inline = online.start_inline()
    online.account(2)
    online.account(3)
    assert fetch(link, 2, "large", 2).returncode == 28
    inline.stop(signal.SIGKILL)
    assert fetch(link, 2).returncode == 28 and len(fetch(link, 3, seconds=5).stdout) == 500
    online.account(3, "Stop")

    remove = [TOLLGATE, "bypass", "remove", "--access", "access", "--network", "network", *online.options]
    assert "Removed" in link.run(link.proxy, *remove).stdout
    assert fetch(link, 1).returncode in (7, 28) and "no bypass" in link.run(link.proxy, *remove).stdout
    assert "xdp" not in link.run(link.proxy, "ip", "link").stdout
    assert one(read_records(online.state / "records"), flags=["bypass"])["msisdn"] == POSTPAID
    assert online.balance(POOR) >= 0


def test_the_counts_are_pinned_where_there_is_a_bpf_file_system(link):
    output = link.directory / "records.jsonl"
    shell = link.start_in(link.proxy, "sh", "-ec", "mount -t bpf bpf /sys/fs/bpf; echo mounted; sleep 99")
    within = ["nsenter", "--mount", "--net", "--target", shell.wait_for("mounted").popen.pid]
    ports = ["--access", "access", "--network", "network", "-o", output]
    peers.start_nginx(link, {"small": 500})
    for earlier in range(2):
        inline = link.start(*within, TOLLGATE, "inline", *ports).wait_for("ready\n")
        assert len(fetch(link, 1, seconds=5).stdout) == 500 and "through AF_XDP" in inline.log, inline.log
        wait_for(lambda: output.read_text().count('"cause":"bypass"') >= earlier, "the bypass's record")
        inline.stop(signal.SIGKILL)
        assert len(fetch(link, 2, seconds=5).stdout) == 500
    assert "tollgate_counts" in run(*within, "ls", "/sys/fs/bpf").stdout
    run(*within, TOLLGATE, "bypass", "remove", *ports)
    assert "tollgate" not in run(*within, "ls", "/sys/fs/bpf").stdout
    assert "xdp" not in link.run(link.proxy, "ip", "link").stdout
    assert len(where(parse_lines(output.read_text()), cause="bypass", subscriber_ip=HANDSETS[1])) == 2


def test_fail_closed(link):
    peers.start_nginx(link, {"small": 500})
    config = link.directory / "closed.yaml"
    config.write_text("inline: {on_failure: closed}")
    output = link.directory / "records.jsonl"
    link.start_inline("-o", output).stop()
    assert len(fetch(link, 1, seconds=5).stdout) == 500
    inline = link.start_inline("-o", output, "-c", config)
    wait_for(output.read_text, "the bypass's record")
    assert len(fetch(link, 2, seconds=5).stdout) == 500
    inline.stop(signal.SIGKILL)
    assert fetch(link, 1).returncode == 28
    assert link.start_inline("-o", output, "-c", config).stop() == 0
    records = parse_lines(output.read_text())
    assert one(records, flags=["bypass"])["subscriber_ip"] == HANDSETS[0]
    assert one(records, cause="crash", subscriber_ip=HANDSETS[1])["url"] == "http://a.example/small"


@pytest.mark.parametrize("limits", ["interim_volume: 20kB", "aggregate: 1s, tcp_idle: 1s, udp_idle: 1s"])
def test_kills_at_full_speed_write_each_record_once(processes, limits):
    lab = PrepaidLink(processes, 50, f"flows: {{{limits}}}\n", control="first_request: {volume: 256MB}")
    dice, forwarded, kills = random.Random(1), 0, 5
    for _ in range(kills):
        lab.path.unlink(missing_ok=True)
        inline = lab.start_inline()
        with Generator(lab.path) as generator:
            generator.ask("open", 500, 50)
            threading.Timer(0.1 + dice.random() / 5, inline.popen.kill).start()
            generator.ask("run", 0.5, 64)
            forwarded += generator.ask("total")[0]
    lab.path.unlink()
    assert lab.start_inline().stop() == 0
    records = read_records(lab.state / "records")
    assert len({record["id"] for record in records}) == len(records)
    # A memif port loses what is in its ring when the other end dies, so only the lower bound is the generator's.
    assert -kills * 2 * 1024 * 46 <= forwarded - total(records) <= kills * 128 * 46
    wait_for(lambda: lab.debited() >= total(records) - 9000, "debits")


def test_calls_that_were_up_are_ended_and_settled_for_no_more_than_they_lasted(exchange):
    exchange.edit("price: 0.50, per: 60s, minimum: 60s", "price: 0.60, per: 60s")
    exchange.open()
    began = time.time()
    for caller in (RICH, POSTPAID):
        exchange.caller.invite("tel:+447700900010", caller)
        exchange.connect()
    exchange.caller.invite("tel:+447700900010", POOR)
    exchange.callee.expect("INVITE")
    time.sleep(2.6)
    exchange.control.stop(signal.SIGKILL)
    lasted = time.time() - began
    time.sleep(1.5)
    for phone in (exchange.caller, exchange.callee):
        phone.drain()
    exchange.control = exchange.start("control")
    exchange.be_hung_up_on()
    exchange.be_hung_up_on()

    records = exchange.records(2)
    assert all(r["cause"] == "crash" and 2 <= r["seconds"] <= lasted and r["network"] == "ours" for r in records)
    exchange.wait_until_settled()
    exchange.run("rate")
    for msisdn, opening in ((RICH, 100), (POSTPAID, 0)):
        assert exchange.balance(msisdn) == opening - one(records, msisdn=msisdn)["seconds"] * decimal.Decimal("0.01")
    assert exchange.balance(POOR) == 1


def threads_of(process):
    texts = [path.read_text() for path in pathlib.Path(f"/proc/{process.popen.pid}/task").glob("*/status")]
    return [dict(re.findall(r"(\w+):\s*(\S+)", text)) for text in texts]


def test_daemons_drop_their_privileges_and_keep_their_state_private(link):
    online = Online(link, link.proxy)
    daemons = [online.start("ocs"), online.start("control"), online.start_inline()]
    for thread in (thread for daemon in daemons for thread in threads_of(daemon)):
        assert not int(thread["CapPrm"], 16) and not int(thread["CapBnd"], 16) and thread["NoNewPrivs"] == "1"
    usage = pathlib.Path(re.search(r"kept in (\S+)", daemons[2].log)[1])
    for path in [online.state, usage, *online.state.rglob("*")]:
        assert not path.stat().st_mode & 0o007 and (not path.stat().st_mode & 0o070 or "records" in path.parts), path
    assert [daemon.stop() for daemon in reversed(daemons)] == [0, 0, 0] and not usage.exists()


def test_inline_and_its_bypass_work_with_what_the_systemd_unit_grants(link, open_directory):
    unit = (ROOT / "debian" / "units" / "tollgate-inline.service").read_text()
    granted = re.search(r"AmbientCapabilities=(.*)", unit)[1].lower().replace("cap_", "+").replace(" ", ",")
    for name in ("tollgate", "tollgate-inline"):
        shutil.copy(BUILD / name, open_directory)
    shutil.chown(open_directory, "nobody")
    # As systemd mounts the one, and makes the other. `ip netns exec` keeps both from other processes.
    mounts = "mount -t bpf -o mode=700 bpf /sys/fs/bpf; mount -t tmpfs run /run; install -d -o nobody /run/xdp"
    command = ["sh", "-ec", f'{mounts}; exec "$@"', "sh"]
    command += ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--no-new-privs"]
    command += [f"--inh-caps={granted}", f"--ambient-caps={granted}", open_directory / "tollgate", "inline"]
    command += ["--access", "access", "--network", "network", "--state-dir", open_directory / "state"]
    peers.start_nginx(link, {"small": 500})
    for how in (signal.SIGKILL, signal.SIGTERM):
        inline = link.start_in(link.proxy, *command).wait_for("ready\n")
        assert len(fetch(link, 1, seconds=5).stdout) == 500 and "through AF_XDP" in inline.log, inline.log
        assert not any(int(thread["CapPrm"], 16) for thread in threads_of(inline))
        inline.stop(how)
        assert len(fetch(link, 2, seconds=5).stdout) == 500
    records = read_records(open_directory / "state" / "records")
    assert where(records, cause="crash") and where(records, cause="bypass", subscriber_ip=HANDSETS[1])


def test_a_daemon_becomes_the_configured_user(link, open_directory):
    config = open_directory / "tollgate.yaml"
    config.write_text("user: nobody")
    state = open_directory / "state"
    peers.start_nginx(link, {"small": 500})
    inline = link.start_inline("-c", config, "--state-dir", state)
    assert {thread["Uid"] for thread in threads_of(inline)} == {"65534"}
    assert len(fetch(link, 1, seconds=5).stdout) == 500
    wait_for(lambda: json.loads((state / "run" / "inline.json").read_text())["frames_up"], "the status")
    inline.stop(signal.SIGKILL)
    assert link.start_inline("-c", config, "--state-dir", state).stop() == 0
    assert one(read_records(state / "records"), cause="crash")["status"] == 200
