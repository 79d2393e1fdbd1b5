"""The whole system in network namespaces, with a word on each charge. As root: python3 -m tests.demo [SECONDS]"""

import decimal
import itertools
import pathlib
import select
import signal
import socket
import sys
import tempfile
import time

from tests.support import peers, switch
from tests.support.billing import POOR, POSTPAID, RICH
from tests.support.exchange import Exchange
from tests.support.hlr import LAND, SEA
from tests.support.link import GAMES, HANDSETS, PORTAL, Link, leave_the_network, why_no_namespaces
from tests.support.online import Online
from tests.support.product import TOLLGATE, wait_for
from tests.support.roaming import FOREIGN_MSRN, open_with, receive
from tests.support.telephony import PORTED_OUT

SIZES = {"index.html": 40000, "clip.bin": 3000000, "level.bin": 300000}


class Demo:
    def __init__(self, link, lab):
        self.link, self.lab = link, lab
        self.told = {number: len(self.entries(number)) for number in (RICH, POOR, POSTPAID)}

    def entries(self, msisdn):
        return self.lab.json("account", "statement", msisdn)["entries"]

    def fetch(self, number, url, *options, **more):
        written = ["-o", "/dev/null", "-w", "%{size_download}"]
        result = peers.curl(self.link, HANDSETS[number - 1], *written, *options, url, status=None, **more)
        return int(result.stdout), not result.returncode

    def browse(self, number, url, *options, **more):
        size, is_whole = self.fetch(number, url, *options, **more)
        print(f"  {url}: {size:,} bytes{'' if is_whole else ', and then nothing more'}")

    def detach(self, number):
        """The end of a bearer settles it."""
        time.sleep(0.3)
        self.lab.account(number, "Stop")
        self.lab.wait_until_settled()

    def tell_charges(self, msisdn):
        time.sleep(0.3)
        self.lab.run("rate")
        entries = self.entries(msisdn)
        for entry in (entry for entry in entries[self.told[msisdn] :] if decimal.Decimal(entry["amount"])):
            used = [f"{entry[unit]:,} {unit}" for unit in ("bytes", "seconds") if unit in entry]
            what = ", ".join([entry.get("service", entry["kind"]), *used, entry.get("note", "")]).strip(", ")
            print(f"  {entry['amount']:>10} EUR  {what}; the balance is {entry['balance']}")
        self.told[msisdn] = len(entries)

    def talk(self, msisdn):
        before = len(self.lab.records(0))
        _, answer = self.lab.connect()
        time.sleep(1)
        self.lab.hang_up(answer)
        self.lab.records(before + 1)
        self.lab.wait_until_settled()
        self.tell_charges(msisdn)

    def prepaid_browsing(self):
        print(f"\n{RICH} is prepaid. A megabyte costs 1.00, an MMS 0.20, and the portal nothing.")
        self.lab.account(1)
        self.browse(1, "https://en.wikipedia.org/index.html")
        self.browse(1, "http://portal.example.com/index.html", server=PORTAL)
        peers.send_mms(self.link, HANDSETS[0])
        print("  an MMS is sent")
        self.detach(1)
        self.tell_charges(RICH)

    def postpaid_browsing(self):
        print(f"\n{POSTPAID} is postpaid, and is billed from the records.")
        self.lab.account(3)
        self.browse(3, "https://www.youtube.com/clip.bin")
        self.detach(3)
        self.tell_charges(POSTPAID)

    def cut_off(self):
        print(f"\n{POOR} has 1.00 left, and starts a download of 3 MB.")
        self.lab.account(2)
        self.browse(2, "http://www.example.com/clip.bin", "--max-time", 3)
        self.tell_charges(POOR)
        print("  The portal still works:")
        self.browse(2, "http://portal.example.com/index.html", server=PORTAL)
        print("  After a top-up, so does the rest:")
        self.lab.run("account", "topup", POOR, "5")
        time.sleep(0.3)
        self.browse(2, "http://www.example.com/index.html")
        self.detach(2)
        self.tell_charges(POOR)

    def ported_call(self):
        print(f"\n{RICH} calls {PORTED_OUT}. That is in our range, but ENUM says that it has moved.")
        self.lab.caller.invite(f"tel:+{PORTED_OUT}")
        self.lab.caller.expect(183)
        print("  The caller hears an announcement, and pays the off-net price.")
        self.talk(RICH)

    def roaming_calls(self):
        for plmn, place in ((LAND, "abroad"), (SEA, "on a ship")):
            print(f"\n{RICH} is called {place}. The HLR tells the cell, in network {plmn}.")
            self.lab.hlr.subscribers[RICH] = {"msrn": FOREIGN_MSRN, "cells": [plmn]}
            receive(self.lab)
            self.talk(RICH)
        print(f"\n{RICH} calls from abroad. The switch asks by CAMEL and names 2.00 a minute, to which we add 27%.")
        call = self.lab.hlr.call(switch.initial())
        call.start()
        call.say(switch.notification(200))
        call.expect(switch.ADVISE, switch.APPLY)
        call.say(switch.event(switch.ANSWER))
        call.say(switch.report(59), switch.event(switch.DISCONNECT, 1), end=True)
        self.lab.wait_until_settled()
        self.tell_charges(RICH)

    def keep_busy(self, seconds):
        """Traffic to watch, until the time is up or Enter is pressed."""
        visits = [
            (3, "https://www.youtube.com/clip.bin", {}),
            (1, "https://en.wikipedia.org/index.html", {}),
            (3, "http://games.example.com/level.bin", {"server": GAMES}),
            (1, "http://portal.example.com/level.bin", {"server": PORTAL}),
            (3, "https://www.netflix.com/level.bin", {}),
        ]
        for number in (1, 3):
            self.lab.account(number, **{"Acct-Session-Id": f'"busy-{number}"'})
        until = time.monotonic() + seconds
        for number, url, where in itertools.cycle(visits):
            if time.monotonic() > until or (sys.stdin.isatty() and select.select([sys.stdin], [], [], 0)[0]):
                return
            self.fetch(number, url, "--limit-rate", "800k", "--max-time", 5, **where)


def start_console(link):
    """It needs only the state directory, so it stays outside the namespaces, where a browser can reach it."""
    lab = Online(link, program=TOLLGATE)
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", 8080)):
            lab.edit(f"port: {lab.ports[8080]}}}", "port: 8080}")
            lab.ports[8080] = 8080
    lab.start("console")
    return f"The console is at http://127.0.0.1:{lab.ports[8080]}/ and its token is {lab.token()}"


def play(link, seconds):
    invitation = start_console(link)
    print(invitation)
    leave_the_network()
    lab = Exchange(link, program=TOLLGATE)
    open_with(lab, switch.Switch({}))
    peers.start_nginx(link, SIZES)
    inline = lab.start_inline()
    wait_for(lambda: lab.status("control")["inline"] == "connected", "inline to connect")
    demo = Demo(link, lab)
    for scene in (demo.prepaid_browsing, demo.postpaid_browsing, demo.cut_off, demo.ported_call, demo.roaming_calls):
        scene()
    if seconds:
        print(f"\n{invitation}\nTo follow one: sudo {TOLLGATE} trace {RICH} -c {lab.config} --state-dir {lab.state}")
        print("Two subscribers go on browsing. " + ("Press Enter to end." if sys.stdin.isatty() else ""))
        demo.keep_busy(seconds)
    inline.stop()


def main(arguments):
    if obstacle := why_no_namespaces():
        sys.exit(f"The live demo cannot run: {obstacle}. Try ./dev demo, which needs neither.")
    if arguments and not arguments[0].isdigit():
        sys.exit("Give the seconds for which it stays up afterwards, as in: ./dev demo live 60")
    sys.stdout.reconfigure(line_buffering=True)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    try:
        with tempfile.TemporaryDirectory(prefix="tollgate-demo-") as home, Link(pathlib.Path(home)) as link:
            play(link, int(arguments[0]) if arguments else 3600 if sys.stdin.isatty() else 0)
    finally:
        print("\nThe demo's processes, namespaces and files are gone.")


main(sys.argv[1:])
