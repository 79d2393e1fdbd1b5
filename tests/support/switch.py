"""A switch that speaks CAP, behind the test HLR's STP."""
import itertools
import queue
import socket
import threading

from tests.support.billing import RICH
from tests.support.hlr import MSC, SCCP, Hlr, inside, number, pack, parse, tlv
from tests.support.telephony import STAYED

CONNECT, RELEASE, REQUEST_REPORT, REQUEST_NOTIFICATION, CONTINUE, APPLY, ADVISE, TEST = 20, 22, 23, 25, 31, 35, 46, 55
BUSY, NO_ANSWER, ANSWER, DISCONNECT, ABANDON, TERMINATING = 5, 6, 7, 9, 10, 8
CONTEXTS = {2: "04000001003201", 3: "04000001150304", 4: "04000001170304"}
# Routed on point code and subsystem 146.
SCF, SWITCH = bytes.fromhex("43010092"), bytes.fromhex("43020092")


def integer(tag, value):
    return tlv(tag, value.to_bytes(value.bit_length() // 8 + 1, "big"))


def isup(digits):
    return bytes([len(digits) % 2 << 7 | 4, 0x10]) + pack(digits + "0" * (len(digits) % 2))


def invoke(operation, argument):
    return tlv(0xA1, integer(2, 1), integer(2, operation), argument)


def initial(caller=RICH, callee=STAYED, terminating=False, msc=MSC):
    called = tlv(0x82, isup(callee)) if terminating else b""
    dialled = b"" if terminating else b"\x9f" + tlv(56, number(callee))
    head = integer(0x80, 1), called, tlv(0x83, isup(caller)), integer(0x9C, 12 if terminating else 2)
    return invoke(0, tlv(0x30, *head, b"\x9f" + tlv(55, number(msc)), dialled))


def event(kind, leg=2, waits=False):
    return invoke(
        24, tlv(0x30, integer(0x80, kind), tlv(0xA3, integer(0x81, leg)), tlv(0xA4, integer(0x80, int(not waits))))
    )


def report(seconds, active=False, before_switch=None):
    time = integer(0x80, round(seconds * 10))
    if before_switch:
        time = tlv(0xA1, time, integer(0x81, before_switch * 10))
    return invoke(
        36, tlv(4, tlv(0xA0, tlv(0xA0, integer(0x81, 1)), tlv(0xA1, time), tlv(0x82, b"\xff" if active else b"\0")))
    )


def tariff_octets(cents, currency=b"EUR", at=None):
    """So many cents for each minute begun."""
    elements = [integer(0x80 + n, value) for n, value in enumerate((cents * 10, 600, 1, cents * 10))]
    return tlv(0x30, *elements, tlv(0x87, currency), b"" if at is None else integer(0x88, at * 10))


def notification(*arguments, **options):
    return invoke(26, tlv(0x30, tlv(0x80, b"\1"), tlv(0x81, tariff_octets(*arguments, **options))))


def begin(own, version, components):
    request = tlv(0x60, tlv(0x80, b"\x07\x80"), tlv(0xA1, tlv(6, bytes.fromhex(CONTEXTS[version]))))
    portion = tlv(0x6B, tlv(0x28, tlv(6, bytes.fromhex("00118605010101")), tlv(0xA0, request)))
    return tlv(0x62, tlv(0x48, own), portion, tlv(0x6C, components))


class Call:
    def __init__(self, switch, own):
        self.switch, self.own, self.peer = switch, own, None
        self.inbox = queue.SimpleQueue()

    def say(self, *components, end=False):
        ids = tlv(0x49, self.peer) if end else tlv(0x48, self.own) + tlv(0x49, self.peer)
        self.switch.say(tlv(0x64 if end else 0x65, ids, tlv(0x6C, *components)), (SCF, SWITCH))

    def abort(self):
        self.switch.say(tlv(0x67, tlv(0x49, self.peer)), (SCF, SWITCH))

    def expect(self, *operations):
        """The next message, which must have these operations. Returns the argument of each."""
        self.message = self.inbox.get(timeout=20)
        parts = dict(parse(inside(self.message, self.message[0])))
        self.peer = parts.get(0x48, self.peer)
        invokes = [parse(content) if tag == 0xA1 else [0, (0, [tag])] for tag, content in parse(parts.get(0x6C, b""))]
        assert [values[1][1][0] for values in invokes] == list(operations), self.message.hex()
        return [values[-1][1] for values in invokes]

    def start(self):
        """What the lab says to a call that may go on. Returns the first limit."""
        first = self.expect(ADVISE, APPLY, REQUEST_NOTIFICATION)[1]
        self.expect(REQUEST_REPORT, CONTINUE)
        return limit(first)


def limit(argument):
    """Seconds, and whether the call then ends."""
    values = dict(parse(inside(argument, 0x80, 0xA0)))
    return int.from_bytes(values[0x80], "big") / 10, len(values) > 1


class Switch(Hlr):
    def __init__(self, subscribers={}):
        super().__init__(subscribers)
        self.calls, self.numbers = {}, itertools.count(1)

    def new_call(self):
        own = next(self.numbers).to_bytes(4, "big")
        return self.calls.setdefault(own, Call(self, own))

    def call(self, components, version=2):
        call = self.new_call()
        self.say(begin(call.own, version, components), (SCF, SWITCH))
        return call

    def follow(self, message):
        if call := self.calls.get(inside(message, message[0], 0x49)):
            call.inbox.put(message)


class Relay:
    """An STP that passes SCCP between its first client and its latest."""

    def __init__(self, port):
        self.listener = socket.create_server(("127.0.0.1", port))
        self.ends = []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        while True:
            end = Hlr({})
            end.connection = self.listener.accept()[0]
            end.take = lambda data, end=end: self.pass_on(end, data)
            self.ends.append(end)
            threading.Thread(target=end.greet, daemon=True).start()

    def pass_on(self, sender, data):
        sender.heard.append(data)
        self.ends[-1 if sender is self.ends[0] else 0].send(SCCP, data)
