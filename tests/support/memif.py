"""A load generator, and whatever forwards for it, on DPDK memif ports."""

import collections
import hashlib
import os
import socket
import struct
import subprocess

from tests.support.online import Online
from tests.support.product import BUILD, TOLLGATE

FIRST_ADDRESS = 0x0A400000
FIRST_MSISDN = 447800000000
START, STOP = 1, 2
Load = collections.namedtuple("Load", "seconds frames bytes flood lost")


def cores():
    """One for whatever forwards, and one for the generator."""
    allowed = sorted(os.sched_getaffinity(0))
    return allowed[0], allowed[-1]


def devices(path):
    return [f"net_memif{n},role=server,id={n},socket-abstract=no,socket={path}" for n in (0, 1)]


class Generator:
    def __init__(self, path):
        command = [BUILD / "tests" / "link_load", path, str(cores()[1])]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self.process.stdout.readline(), "the generator cannot connect"

    def ask(self, *words):
        print(*words, file=self.process.stdin, flush=True)
        numbers = [float(word) for word in self.process.stdout.readline().split()]
        assert numbers, "the generator has stopped"
        return Load(*numbers) if len(numbers) == len(Load._fields) else numbers

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.communicate()


def accounting(number, status):
    values = {
        40: struct.pack("!I", status),
        44: b"%d" % number,
        4: bytes([192, 0, 2, 1]),
        31: b"%d" % (FIRST_MSISDN + number),
    }
    values[8] = struct.pack("!I", FIRST_ADDRESS + number)
    body = b"".join(bytes([kind, len(value) + 2]) + value for kind, value in values.items())
    head = struct.pack("!BBH", 4, number % 256, 20 + len(body))
    return head + hashlib.md5(head + bytes(16) + body + b"lab").digest() + body


class PrepaidLink(Online):
    """Control, the OCS and inline, with so many prepaid subscribers from 10.64.0.1 up, and one at 10.64.0.0."""

    def __init__(self, processes, subscribers, extra="", starts=True, **changes):
        accounts = "msisdn,balance\n" + "".join(f"{FIRST_MSISDN + n},1000000\n" for n in range(subscribers + 1))
        extra += "subscribers: {default_payment: prepaid}\n"
        super().__init__(processes, program=TOLLGATE, accounts=accounts, extra=extra, **changes)
        self.edit("\nconsole:", "\n# console:")
        self.path = processes.directory / "memif.sock"
        self.subscribers = subscribers
        if starts:
            self.daemons = self.start("up")
            self.attach()

    def attach(self, status=START):
        subscribers = self.subscribers
        with socket.socket(type=socket.SOCK_DGRAM) as gateway:
            gateway.settimeout(30)
            gateway.connect(("127.0.0.1", self.radius_port))
            for first in range(0, subscribers + 1, 200):
                for _ in [gateway.send(accounting(n, status)) for n in range(first, min(first + 200, subscribers + 1))]:
                    gateway.recv(100)

    def start_inline(self):
        access, network = devices(self.path)
        command = [TOLLGATE, "inline", *self.options, "--access", access, "--network", network]
        return self.processes.start("taskset", "-c", cores()[0], *command).wait_for("ready\n")
