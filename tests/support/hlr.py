"""An HLR behind an STP, on IPA. It needs only Python's own library, so that a small guest system can run it too."""
import contextlib
import socket
import struct
import threading

SRI, ATI = 22, 71
SCCP, CONTROL = 0xFD, 0xFE
MSC, LAND, SEA = "33639980001", "20801", "90112"


def tlv(tag, *parts, indefinite=False):
    content = b"".join(parts)
    if indefinite:
        return bytes([tag, 0x80]) + content + b"\0\0"
    return bytes([tag] + [0x81] * (len(content) > 127) + [len(content)]) + content


def parse(data):
    """Short tags and definite lengths, which is all that Tollgate sends."""
    values = []
    while data:
        start = 3 if data[1] == 0x81 else 2
        values.append((data[0], data[start : start + data[start - 1]]))
        data = data[start + data[start - 1] :]
    return values


def inside(data, *tags):
    for tag in tags:
        data = dict(parse(data))[tag]
    return data


def pack(digits):
    return bytes.fromhex((digits + "f" * (len(digits) % 2))[::-1])[::-1]


def unpack(address):
    return address[1:][::-1].hex()[::-1].rstrip("f")


def number(digits):
    return b"\x91" + pack(digits)


def cell(plmn):
    return pack(plmn[:3] + "f" + plmn[3:]) + bytes.fromhex("12345678")


def dialogue(operation, version=3, refused=False):
    context = tlv(0xA1, tlv(6, bytes([4, 0, 0, 1, 0, 5 if operation == SRI else 29, version])))
    verdict = tlv(0xA2, tlv(2, bytes([refused]))) + tlv(0xA3, tlv(0xA1, tlv(2, bytes([2 * refused]))))
    response = tlv(0x61, tlv(0x80, b"\x07\x80"), context, verdict)
    return tlv(0x6B, tlv(0x28, tlv(6, bytes.fromhex("00118605010101")), tlv(0xA0, response)))


class Hlr:
    """`subscribers` maps an MSISDN to what is known of it. `heard` has every SCCP message that came."""

    def __init__(self, subscribers):
        self.subscribers = subscribers
        self.heard, self.said, self.asked = [], [], []
        self.connection = self.listener = self.addresses = None

    def listen(self, port):
        self.listener = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self.accept, daemon=True).start()
        return self

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.connection = self.listener.accept()[0]
                self.greet()

    def greet(self):
        with contextlib.suppress(OSError):
            self.send(CONTROL, b"\x04\x01\x01")
            self.serve()

    def close(self):
        for end in (self.listener, self.connection):
            with contextlib.suppress(OSError, AttributeError):
                end.shutdown(socket.SHUT_RDWR)
                end.close()

    def send(self, stream, data):
        self.connection.sendall(struct.pack("!HB", len(data), stream) + data)

    def serve(self, name=b"hlr"):
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        answers = {0: b"\x01", 4: b"\x05" + struct.pack("!HB", len(name) + 2, 1) + name + b"\0", 5: b"\x06"}
        with self.connection.makefile("rb") as stream:
            while len(header := stream.read(3)) == 3:
                data = stream.read(int.from_bytes(header[:2], "big"))
                if header[2] == CONTROL and data[0] in answers:
                    self.send(CONTROL, answers[data[0]])
                    if data[0] == 4:
                        self.send(CONTROL, b"\x06")
                elif header[2] == SCCP:
                    self.take(data)

    def take(self, data):
        self.heard.append(data)
        called, calling, message = (data[at + data[at] + 1 :][: data[at + data[at]]] for at in (2, 3, 4))
        self.addresses = calling, called
        if message[0] != 0x62:
            return self.follow(message)
        for reply in self.answer(message):
            self.say(reply)

    def follow(self, message):
        """A message that begins no dialogue."""

    def say(self, message, addresses=None):
        to, sender = addresses or self.addresses
        head = bytes([9, 0, 3, 3 + len(to), 3 + len(to) + len(sender)])
        self.said.append(head + b"".join(bytes([len(part)]) + part for part in (to, sender, message)))
        self.send(SCCP, self.said[-1])

    def answer(self, begin):
        own = tlv(0x49, inside(begin, 0x62, 0x48))
        (_, invoke), (_, (operation,)), (_, argument) = parse(inside(begin, 0x62, 0x6C, 0xA1))
        version = inside(begin, 0x62, 0x6B, 0x28, 0xA0, 0x60, 0xA1, 6)[-1]
        msisdn = unpack(inside(argument, 0x80) if operation == SRI else inside(argument, 0xA0, 0x81))
        self.asked.append((operation, msisdn))
        facts = self.subscribers.get(msisdn, {"error": 1})
        if facts.get("silent") == operation:
            return []
        if version > facts.get("version", 3):
            return [tlv(0x67, own, dialogue(operation, 2, refused=True))]
        loose = facts.get("indefinite", False)
        if error := facts.get("error" if operation == SRI else "location_error"):
            component = tlv(0xA3, tlv(2, invoke), tlv(2, bytes([error])))
        else:
            result = self.route(facts, version, loose) if operation == SRI else self.locate(facts, loose)
            component = tlv(0xA2, tlv(2, invoke), tlv(0x30, tlv(2, bytes([operation])), result), indefinite=loose)
        components = tlv(0x6C, facts.get("component", component), indefinite=loose)
        if facts.get("continues"):
            ids = tlv(0x48, b"hlr") + own
            return [tlv(0x65, ids, dialogue(operation, version)), tlv(0x65, ids, components)]
        return [tlv(0x64, own, dialogue(operation, version), components, indefinite=loose)]

    @staticmethod
    def route(facts, version, loose):
        imsi = pack("001010000000001")
        if "forwarded" in facts:
            way = tlv(0x30, tlv(0x85, number(facts["forwarded"])), tlv(0x86, bytes([facts.get("reason", 3) << 2])))
        else:
            way = tlv(4, number(facts["msrn"]))
        unknown = b"\xbf\x63\x80\x04\x01x\0\0" if loose else b""
        return (
            tlv(0x30, tlv(4, imsi), way) if version == 2 else tlv(0xA3, tlv(0x89, imsi), way, unknown, indefinite=loose)
        )

    @staticmethod
    def locate(facts, loose):
        plmn = facts["cells"].pop(0) if len(facts["cells"]) > 1 else facts["cells"][0]
        parts = tlv(2, bytes([facts.get("age", 0)])), tlv(0x81, number(MSC)), tlv(0xA3, tlv(0x80, cell(plmn)))
        return tlv(0x30, tlv(0x30, tlv(0xA0, *parts, tlv(0x86, number(MSC)), indefinite=loose)))
