"""A call's RTP crosses inline beside a download."""

import decimal
import subprocess
import sys
import time

import pytest

from tests.support import peers
from tests.support.billing import POSTPAID, RICH
from tests.support.link import HANDSETS, MEDIA
from tests.support.online import Online
from tests.support.product import ROOT, one, read_records, total, wait_for, where

MILLIONTH = decimal.Decimal("0.000001")


def start_call(link, msisdn):
    online = Online(link, link.proxy)
    online.daemons, online.inline = online.start("up"), online.start_inline()
    online.account(int(msisdn[-1]))
    talk = link.start_in(
        link.proxy, sys.executable, "-m", "tests.support.talk", msisdn, cwd=ROOT, stdin=subprocess.PIPE
    )
    talk.wait_for("talking")
    time.sleep(0.1)
    return online, talk


def settle(online, talk, msisdn):
    talk.popen.communicate(b"\n", 20)
    assert talk.popen.returncode == 0, talk.log
    online.account(int(msisdn[-1]), "Stop")
    wait_for(lambda: not online.status("control")["credit_sessions"], "credit sessions to end")
    assert online.inline.stop() == 0 and online.daemons.stop() == 0
    assert online.json("rate")["unmatched"] == {"calls": 0, "media": 0}
    return read_records(online.state / "records")


@pytest.mark.parametrize("msisdn, opening", [(RICH, 100), (POSTPAID, 0)])
def test_the_account_pays_for_the_minutes_and_the_download_only(link, msisdn, opening):
    handset = HANDSETS[int(msisdn[-1]) - 1]
    peers.start_nginx(link, {"large": 2000000})
    link.run(link.client, "ip", "route", "add", MEDIA, "dev", "eth0", "src", handset)
    link.run(link.server, "ip", "route", "add", handset, "dev", "eth0", "src", MEDIA)
    online, talk = start_call(link, msisdn)
    voice = "ffmpeg -nostdin -v error -re -f lavfi -i sine=r=8000 -t 3 -c:a pcm_alaw -f rtp".split()
    senders = [
        link.start_in(link.client, *voice, f"rtp://{MEDIA}:6000?localrtpport=4000"),
        link.start_in(link.server, *voice, f"rtp://{handset}:4000?localrtpport=6000"),
    ]
    assert len(peers.curl(link, handset, "http://a.example/large").stdout) == 2000000
    assert [sender.popen.wait(30) for sender in senders] == [0, 0]
    records = settle(online, talk, msisdn)

    media = where(records, transport="udp")
    others = [r for r in where(records, type="data") if r not in media]
    assert total(media) > 48000 and all("call_media" in r["flags"] and not r.get("settled") for r in media)
    assert total(others) > 2000000
    assert online.balance(msisdn) == opening - decimal.Decimal("1.50") - total(others) * MILLIONTH
    entries = online.json("account", "statement", msisdn)["entries"]
    assert one(entries, reference=one(records, type="call")["id"])["media_bytes"] == total(media)


def test_what_exceeds_the_bandwidth_takes_quota(link):
    online, talk = start_call(link, RICH)
    # The kernel would drop half of the burst while it waits for ARP.
    server = link.run(link.server, "cat", "/sys/class/net/eth0/address").stdout.strip()
    link.run(link.client, "ip", "neighbour", "replace", MEDIA, "lladdr", server, "dev", "eth0")
    script = f"import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(('{HANDSETS[0]}', 4000))\n"
    link.run(
        link.client, sys.executable, "-c", script + f"for _ in range(200): s.sendto(bytes(972), ('{MEDIA}', 6000))"
    )
    time.sleep(0.5)
    records = settle(online, talk, RICH)
    free, paid = (
        [r for r in where(records, transport="udp") if bool(r.get("settled")) == kind] for kind in (False, True)
    )
    assert total(free) + total(paid) == 200000 and 21000 <= total(free) < 35000
    assert (
        online.balance(RICH) == decimal.Decimal("98.50") - total(where(records, type="data", settled=True)) * MILLIONTH
    )
