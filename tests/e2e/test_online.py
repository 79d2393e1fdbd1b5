"""Prepaid traffic on a live link, with inline, control and the OCS together."""
import decimal
import signal
import time

import pytest

from tests.support import peers
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH
from tests.support.link import HANDSETS, MMSC, PORTAL, WEB
from tests.support.online import Online
from tests.support.product import ip_bytes, one, read_records, total, tshark, wait_for, where

MILLIONTH = decimal.Decimal("0.000001")


def lab(link, **options):
    peers.start_nginx(link, {"small": 500, "large": 5000000})
    return Online(link, link.proxy, **options)


def fetch(link, number, path="small", seconds=10, *arguments):
    url = f"http://a.example/{path}"
    return peers.curl(link, HANDSETS[number - 1], "--max-time", seconds, *arguments, url, status=None)


def close(online, inline, *numbers):
    """Ends the bearers and the proxy, and returns the records."""
    for number in numbers:
        online.account(number, "Stop")
    wait_for(lambda: not online.status("control")["credit_sessions"], "credit sessions to end")
    online.wait_until_settled()
    assert inline.stop() == 0, inline.log
    online.audit()
    return read_records(online.state / "records")


@pytest.mark.threads
def test_traffic_stops_where_credit_ends_and_every_count_agrees(link):
    online = lab(link)
    up, down, gy = (link.directory / name for name in ("up.pcap", "down.pcap", "gy.pcap"))
    captures = [link.start_capture(link.server, up, "in"), link.start_capture(link.client, down, "in")]
    captures.append(link.start_capture(link.proxy, gy, interface="lo"))
    daemons = online.start("up")
    inline = online.start_inline()
    online.account(2)

    def forwarded():
        rows = [row for path in (up, down) for row in tshark(path, f"ip.addr == {WEB}", "ip.len")]
        return sum(int(row[0]) for row in rows)

    assert fetch(link, 2, "large", 2).returncode == 28
    assert 1000000 - 1500 < forwarded() <= 1000000
    assert online.balance(POOR) == 1 - forwarded() * MILLIONTH
    assert len(peers.curl(link, HANDSETS[1], "http://portal.example.com/small", server=PORTAL).stdout) == 500

    online.run("account", "topup", POOR, "10")
    time.sleep(1)
    assert len(fetch(link, 2, "small", 3).stdout) == 500
    assert len(fetch(link, 2, "large").stdout) == 5000000
    # A reset ends the download that was cut off, so that nothing is on its way when the bearer ends.
    link.run(link.server, "ss", "--kill", "state", "connected", status=None)
    link.run(link.server, "ip", "link", "set", "eth0", "arp", "off")
    link.run(link.server, "ip", "route", "replace", "blackhole", "10.64.0.0/10")
    time.sleep(0.3)
    records = close(online, inline, 2)
    assert daemons.stop() == 0, daemons.log
    time.sleep(1.1)
    for capture in captures:
        link.stop_capture(capture)

    paid = where(records, service="internet")
    reports = tshark(gy, "diameter.flags.request == 1 && diameter.Used-Service-Unit", *REPORTED)
    reported = sum(int(value) for row in reports for column in row for value in column.split(",") if value)
    assert forwarded() == total(paid) == reported == (11 - online.balance(POOR)) / MILLIONTH
    assert all(r["settled"] for r in paid) and total(records) == ip_bytes(up)[1] + ip_bytes(down)[1]
    assert not tshark(gy, "_ws.malformed || diameter && _ws.expert.severity >= warning", "frame.number")
    assert tshark(gy, "diameter.CC-Request-Type == 1 && diameter.flags.request == 1", *BEARER) == [
        [f"{POOR},001010000000002", "internet", HANDSETS[1]]
    ]
    before = online.balance(POOR)
    assert decimal.Decimal(online.json("rate")["amount"]) == 0 and online.balance(POOR) == before


REPORTED = ("diameter.CC-Input-Octets", "diameter.CC-Output-Octets")
BEARER = ("diameter.Subscription-Id-Data", "diameter.Called-Station-Id", "diameter.PDP-Address.IPv4")


def test_events_and_time_are_paid_online(link):
    online = lab(link)
    online.start("up")
    inline = online.start_inline()
    for number in (1, 4):
        online.account(number)
    peers.send_mms(link, HANDSETS[0])
    peers.send_mms(link, HANDSETS[0], size=3000)
    with pytest.raises(AssertionError):
        peers.send_mms(link, HANDSETS[3], "--max-time", 1)
    assert peers.curl(link, HANDSETS[3], "http://mmsc.example.com/inbox.mms", server=MMSC).stdout
    peers.stream(link, 3, "udp")
    records = close(online, inline, 1, 4)

    seconds = sum(r.get("seconds", 0) for r in where(records, service="stream"))
    assert 3 <= seconds <= 6 and sum(r.get("events", 0) for r in records) == 2
    volume = total(where(records, service="internet", msisdn=RICH)) * MILLIONTH
    assert online.balance(RICH) == 100 - decimal.Decimal("0.40") - seconds * decimal.Decimal("0.001") - volume
    assert online.status("control")["credit_requests"] < 30
    assert online.balance(EMPTY) == 0 and decimal.Decimal(online.json("rate")["amount"]) == 0


def test_without_credit_http_is_redirected_and_dns_goes_on(link):
    online = lab(
        link,
        ocs="redirect: http://portal.example.com/topup",
        extra=f"trusted_resolvers: {PORTAL}\ninline: {{credit: {{unknown: block}}}}\n",
    )
    heard = link.directory / "dns.pcap"
    capture = link.start_capture(link.server, heard, "in")
    online.start("up")
    inline = online.start_inline()
    online.account(4)
    page = fetch(link, 4, "small", 5, "--include").stdout
    assert page.startswith("HTTP/1.1 302") and "Location: http://portal.example.com/topup" in page
    for server in (PORTAL, WEB):
        peers.send_datagram(link, HANDSETS[3], server, 53)
    assert fetch(link, 1, "small", 1).returncode == 28
    records = close(online, inline, 4)
    time.sleep(1.1)
    link.stop_capture(capture)
    assert tshark(heard, "udp.dstport == 53", "ip.dst") == [[PORTAL]]
    assert one(records, transport="udp")["uncharged_bytes"] and online.balance(EMPTY) == 0


@pytest.mark.parametrize("failure", ["terminate", "continue"])
def test_while_the_ocs_is_away(link, failure):
    online = lab(link, control=f"failure: {failure}\n  allowance: {{volume: 100kB}}\n  tx: 1s")
    online.start("control")
    inline = online.start_inline()
    for number in (1, 3):
        online.account(number)
    assert len(fetch(link, 3, "large").stdout) == 5000000
    assert len(fetch(link, 1, "small", 3).stdout) == (500 if failure == "continue" else 0)
    assert len(fetch(link, 1, "large", 1).stdout) < 100000
    link.run(link.server, "ss", "--kill", "state", "connected", status=None)

    online.start("ocs")
    wait_for(lambda: len(fetch(link, 1, "small", 1).stdout) == 500, "traffic to flow again")
    records = close(online, inline, 1, 3)
    assert online.balance(RICH) == 100 - total(where(records, msisdn=RICH)) * MILLIONTH
    assert online.balance(POSTPAID) == 0
    online.run("rate")
    assert online.balance(POSTPAID) == -total(where(records, msisdn=POSTPAID)) * MILLIONTH


@pytest.mark.threads
def test_killing_control_and_the_ocs_under_load_loses_and_doubles_nothing(link):
    online = lab(link, ocs="largest_grant: {volume: 200kB}", control="failure: retry\n  tx: 1s")
    daemons = {role: online.start(role) for role in ("ocs", "control")}
    inline = online.start_inline()
    online.account(1)
    link.start_iperf()
    client = link.start_in(link.client, "iperf3", "-c", WEB, "-u", "-b", "30M", "-t", 8)
    for role in ("control", "ocs", "control", "ocs", "control"):
        before = online.balance(RICH)
        wait_for(lambda: online.balance(RICH) < before or client.popen.poll() is not None, "another debit")
        daemons[role].stop(signal.SIGKILL)
        daemons[role] = online.start(role)
    client.kill()
    records = close(online, inline, 1)
    paid = total(where(records, msisdn=RICH))
    assert paid > 1000000 and online.balance(RICH) == 100 - paid * MILLIONTH


def test_usage_outlives_a_killed_proxy(link):
    online = lab(link)
    up, down = link.directory / "up.pcap", link.directory / "down.pcap"
    captures = [link.start_capture(link.server, up, "in"), link.start_capture(link.client, down, "in")]
    online.start("up")
    inline = online.start_inline()
    online.account(1)
    for _ in range(2):
        assert len(fetch(link, 1, "large").stdout) == 5000000
        time.sleep(0.2)
        inline.stop(signal.SIGKILL)
        inline = online.start_inline()
    close(online, inline, 1)
    time.sleep(1.1)
    for capture in captures:
        link.stop_capture(capture)
    assert online.balance(RICH) == 100 - (ip_bytes(up)[1] + ip_bytes(down)[1]) * MILLIONTH
