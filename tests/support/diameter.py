"""Just enough Diameter to say exactly what a test means, broken messages included."""
import itertools
import socket
import struct

CAPABILITIES, REAUTH, CREDIT_CONTROL, ABORT, WATCHDOG = 257, 258, 272, 274, 280
INITIAL, UPDATE, TERMINATION, EVENT = 1, 2, 3, 4
DEBIT, REFUND, CHECK_BALANCE, PRICE_ENQUIRY = range(4)
REQUEST, ERROR, RETRANSMITTED = 0x80, 0x20, 0x10
THREE_GPP = 10415
# Name: code, and a struct format, "text", "group" or "bytes".
AVPS = {
    "host_ip": (257, "bytes"),
    "application": (258, "I"),
    "session": (263, "text"),
    "origin_host": (264, "text"),
    "vendor": (266, "I"),
    "result": (268, "I"),
    "product": (269, "text"),
    "proxy_state": (33, "bytes"),
    "proxy_host": (280, "text"),
    "proxy": (284, "group"),
    "destination_realm": (283, "text"),
    "reauth_type": (285, "I"),
    "destination_host": (293, "text"),
    "origin_realm": (296, "text"),
    "money": (413, "group"),
    "number": (415, "I"),
    "type": (416, "I"),
    "events": (417, "Q"),
    "seconds": (420, "I"),
    "octets": (421, "Q"),
    "balance_check": (422, "I"),
    "cost": (423, "group"),
    "currency": (425, "I"),
    "failure_handling": (427, "I"),
    "exponent": (429, "i"),
    "final": (430, "group"),
    "granted": (431, "group"),
    "rating_group": (432, "I"),
    "action": (436, "I"),
    "requested": (437, "group"),
    "subscription": (443, "group"),
    "subscription_data": (444, "text"),
    "unit_value": (445, "group"),
    "used": (446, "group"),
    "digits": (447, "q"),
    "validity": (448, "I"),
    "final_action": (449, "I"),
    "subscription_type": (450, "I"),
    "switch_time": (451, "I"),
    "side": (452, "I"),
    "service": (456, "group"),
    "context": (461, "text"),
    "volume_threshold": (869, "I"),
}
NAMES = {code: (name, kind) for name, (code, kind) in AVPS.items()}
identifiers = itertools.count(1)


def encode(avps):
    """From a dict by name, where a list repeats an AVP and None leaves it out."""
    out = b""
    for name, values in avps.items():
        code, kind = AVPS[name]
        for value in values if isinstance(values, list) else [] if values is None else [values]:
            if not isinstance(value, bytes):
                value = {"group": encode, "text": str.encode}.get(kind, lambda v: struct.pack("!" + kind, v))(value)
            flags = 0 if name == "product" else 0x40
            out += struct.pack("!II", code, flags << 24 | 8 + len(value)) + value + bytes(-len(value) % 4)
    return out


def decode(data):
    """`service` is always a list. AVPs with no name here are skipped."""
    avps = {}
    while data:
        code, word = struct.unpack("!II", data[:8])
        length = word & 0xFFFFFF
        value, data = data[12 if word >> 31 else 8 : length], data[(length + 3) & ~3 :]
        if code in NAMES:
            name, kind = NAMES[code]
            readers = {"group": decode, "text": lambda v: v.decode(errors="replace"), "bytes": bytes}
            value = readers.get(kind, lambda v: struct.unpack("!" + kind, v)[0])(value)
            avps[name] = avps.get(name, []) + [value] if name == "service" else value
    return avps


def message(command, body, flags=REQUEST, ids=None):
    application = 4 if command in (REAUTH, CREDIT_CONTROL, ABORT) else 0
    flags |= 0x40 if application else 0
    ids = ids or (next(identifiers),) * 2
    return struct.pack("!IIIII", 1 << 24 | 20 + len(body), flags << 24 | command, application, *ids) + body


class Peer:
    """One connection. It answers watchdogs itself, and keeps the other side's requests in `inbox`."""

    def __init__(self, connection, name):
        self.connection = connection
        self.connection.settimeout(20)
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = connection.makefile("rb")
        self.origin = {"origin_host": name, "origin_realm": "lab.example"}
        self.inbox = []
        self.heard = []

    @classmethod
    def connect(cls, port, name="gateway.lab.example", source="127.0.0.1", wrap=lambda plain: plain):
        peer = cls(wrap(socket.create_connection(("127.0.0.1", port), source_address=(source, 0))), name)
        peer.greeting = peer.exchange(message(CAPABILITIES, encode(peer.capabilities())))
        return peer

    @classmethod
    def accept(cls, listener, name):
        peer = cls(listener.accept()[0], name)
        peer.answer(peer.read(), result=2001, **peer.capabilities())
        return peer

    def close(self):
        self.stream.close()
        self.connection.close()

    def capabilities(self):
        return {**self.origin, "host_ip": b"\0\1\x7f\0\0\1", "vendor": 0, "product": "test", "application": 4}

    def read(self):
        header = self.stream.read(20) or b""
        if len(header) < 20:
            raise ConnectionError("closed by the other side")
        length, word, _, *ids = struct.unpack("!IIIII", header)
        body = self.stream.read((length & 0xFFFFFF) - 20)
        self.heard.append(header + body)
        avps = {**decode(body), "command": word & 0xFFFFFF, "flags": word >> 24, "ids": ids}
        if avps["command"] == WATCHDOG and avps["flags"] & REQUEST:
            self.answer(avps, result=2001)
            return self.read()
        return avps

    def next_request(self):
        return self.inbox.pop(0) if self.inbox else self.read()

    def next_answer(self):
        while (avps := self.read())["flags"] & REQUEST:
            self.inbox.append(avps)
        return avps

    def exchange(self, data):
        self.connection.sendall(data)
        return self.next_answer()

    def answer(self, request, **avps):
        body = {"session": request.get("session"), **self.origin, **avps}
        if request["command"] == CREDIT_CONTROL:
            body.update(application=4, type=request["type"], number=request["number"])
        self.connection.sendall(message(request["command"], encode(body), 0, request["ids"]))

    def credit_request(self, session, type, number, msisdn, *services, flags=REQUEST, **more):
        avps = {
            "session": session,
            **self.origin,
            "destination_realm": "lab.example",
            "application": 4,
            "context": "32251@3gpp.org",
            "type": type,
            "number": number,
            "subscription": {"subscription_type": 0, "subscription_data": msisdn},
            "service": list(services),
        }
        return message(CREDIT_CONTROL, encode({**avps, **more}), flags)

    def ask(self, *arguments, **more):
        return self.exchange(self.credit_request(*arguments, **more))

    def order(self, command, request):
        """Sends a re-authorization or an abort for the session of a client's request."""
        avps = {
            "session": request["session"],
            **self.origin,
            "destination_realm": request["origin_realm"],
            "destination_host": request["origin_host"],
            "application": 4,
            "reauth_type": 0 if command == REAUTH else None,
        }
        return self.exchange(message(command, encode(avps)))


def volume(rating_group=10, ask=None, used=None):
    return {
        "requested": None if ask is None else {"octets": ask or None},
        "used": None if used is None else {"octets": used},
        "rating_group": rating_group,
    }
