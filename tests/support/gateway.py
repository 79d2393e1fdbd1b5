"""The policy enforcement point of a gateway, on the Go interface."""

import socket
import struct

GO = 0x8009
REQUEST, DECISION, REPORT, DELETE, OPEN, ACCEPT, CLOSE, KEEP_ALIVE = 1, 2, 3, 4, 6, 7, 8, 9
PIB = bytes.fromhex("2b06010401d12f0101")
GGSN = "192.0.2.1"
REFUSAL = PIB + bytes([4, 2, 1, 1])


def item(number, kind, body):
    return struct.pack("!HBB", len(body) + 4, number, kind) + body + bytes(-len(body) % 4)


def message(operation, *items, client=GO):
    body = b"".join(items)
    return struct.pack("!BBHI", 0x10, operation, client, len(body) + 8) + body


def value(content):
    if isinstance(content, int):
        content = content.to_bytes(content.bit_length() // 8 + 1, "big")
        return b"\x42" + bytes([len(content)]) + content
    return b"\x04" + bytes([len(content)]) + content


def instance(arcs, *attributes, number=1):
    name = PIB + bytes([*arcs, number])
    return item(1, 1, b"\x06" + bytes([len(name)]) + name) + item(3, 1, b"".join(map(value, (number, *attributes))))


def handle(number):
    return item(1, 1, struct.pack("!I", number))


def request(number, token, lines):
    flows = [instance((4, 1, 2, 1), line << 16 | flow, number=2 * line + flow) for line in lines for flow in (1, 2)]
    binding = instance((4, 1, 1, 1), bytes.fromhex(token)) if token else b""
    return message(REQUEST, handle(number), item(2, 1, b"\0\x08\0\x02"), item(9, 2, binding + b"".join(flows)))


def report(number, charging_id, arcs=(5, 2, 1)):
    details = instance(arcs, 1, socket.inet_aton(GGSN), struct.pack("!I", charging_id))
    return message(REPORT, handle(number), item(12, 1, b"\0\1\0\0"), item(9, 2, details))


class Gateway:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 10, (source, 0))

    def open(self):
        self.ask(message(OPEN, item(11, 1, b"ggsn.lab.example\0\0\0\0")), ACCEPT)
        self.ask(request(0xFFFF, None, []), DECISION)
        return self

    def expect(self, operation):
        head = self.socket.recv(8, socket.MSG_WAITALL)
        assert head[1] == operation, head
        size = struct.unpack("!I", head[4:])[0] - 8
        return self.socket.recv(size, socket.MSG_WAITALL) if size else b""

    def ask(self, data, operation):
        self.socket.sendall(data)
        return self.expect(operation)

    def tell(self, data):
        """Returns once it has been read."""
        self.ask(data + message(KEEP_ALIVE, client=0), KEEP_ALIVE)

    def authorize(self, number, token, lines=(1,)):
        return self.ask(request(number, token, lines), DECISION)

    def reserve(self, charging_id, token, lines=(1,)):
        """The charging id serves as the handle too."""
        decision = self.authorize(charging_id, token, lines)
        self.tell(report(charging_id, charging_id))
        return decision

    def delete(self, number):
        self.tell(message(DELETE, handle(number), item(5, 1, b"\0\2\0\0")))
