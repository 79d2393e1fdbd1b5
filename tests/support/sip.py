"""A SIP endpoint that says exactly what a test tells it to."""
import contextlib
import socket
import uuid

from tests.support.billing import RICH


def offer(port=9, codec="0 PCMU/8000", parameters=""):
    kind = codec.split()[0]
    lines = ["v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0", f"m=audio {port} RTP/AVP {kind}"]
    lines += [f"a=rtpmap:{codec}"] + ([f"a=fmtp:{kind} {parameters}"] if parameters else [])
    return "\r\n".join(lines) + "\r\n"


class Message:
    def __init__(self, data):
        self.data = data
        head, _, self.body = data.decode().partition("\r\n\r\n")
        self.first, *lines = head.split("\r\n")
        self.headers = [tuple(part.strip() for part in line.split(":", 1)) for line in lines]
        words = self.first.split()
        self.kind = int(words[1]) if words[0] == "SIP/2.0" else words[0]
        self.uri = words[1]

    def all(self, name):
        return [value for key, value in self.headers if key.lower() == name.lower()]

    def __getitem__(self, name):
        return next(iter(self.all(name)), None)


class Phone:
    """On UDP. Repeated messages are passed over unless a test asks for them."""

    def __init__(self, server_port, port=0, address="127.0.0.1"):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, port))
        self.here = "{}:{}".format(*self.socket.getsockname())
        self.server = ("127.0.0.1", server_port)
        self.heard = []
        self.cseq = 1

    def send(self, first, headers, body=""):
        if body and not any(name == "Content-Type" for name, _ in headers):
            headers = [*headers, ("Content-Type", "application/sdp")]
        lines = [first, *(f"{name}: {value}" for name, value in headers if value is not None)]
        message = Message(("\r\n".join(lines) + f"\r\nContent-Length: {len(body)}\r\n\r\n{body}").encode())
        self.repeat(message)
        return message

    def repeat(self, message):
        self.socket.sendto(message.data, self.server)

    def expect(self, kind, timeout=10, again=False):
        self.socket.settimeout(timeout)
        while True:
            message = Message(self.socket.recv(65536))
            is_new = message.data not in self.heard
            self.heard.append(message.data)
            if (is_new or again) and (message.kind != 100 or kind == 100):
                assert message.kind == kind, message.data.decode()
                return message

    def drain(self):
        self.socket.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                self.heard.append(self.socket.recv(65536))

    def request(self, method, uri, headers, body=""):
        usual = {
            "Via": f"SIP/2.0/UDP {self.here};branch=z9hG4bK{uuid.uuid4().hex}",
            "Max-Forwards": 70,
            "From": f"<sip:anonymous@lab.example>;tag={uuid.uuid4().hex[:8]}",
            "To": f"<{uri}>",
            "Call-ID": uuid.uuid4().hex,
            "CSeq": f"1 {method}",
            "Contact": f"<sip:{self.here}>",
        }
        return self.send(f"{method} {uri} SIP/2.0", list({**usual, **headers}.items()), body)

    def invite(self, uri, caller=RICH, body=offer(), **headers):
        identity = {"P-Asserted-Identity": caller and f'"A, <tel:+1>" <sip:a@lab.example>, <tel:+{caller}>'}
        return self.request("INVITE", uri, {**identity, **spelled(headers)}, body)

    def reply(self, request, status, body="", tag="callee", **headers):
        to = request["To"] if "tag=" in request["To"] else f"{request['To']};tag={tag}"
        copied = [
            (name, value) for name in ("Via", "Record-Route", "From", "Call-ID", "CSeq") for value in request.all(name)
        ]
        own = [("To", to), ("Contact", f"<sip:{tag}@{self.here}>"), *spelled(headers).items()]
        return self.send(f"SIP/2.0 {status} Reason", copied + own, body)

    def follow(self, invite, method, response=None):
        """A CANCEL, or the ACK of a failure."""
        same = {name: invite[name] for name in ("Via", "From", "Call-ID")}
        return self.request(method, invite.uri, {**same, "To": (response or invite)["To"], "CSeq": f"1 {method}"})

    def within(self, dialog, method, body="", **headers):
        """`dialog` is a response: one that we received, or with `invite` in it, one that we sent."""
        invite = headers.pop("invite", None)
        self.cseq += method != "ACK"
        number = dialog["CSeq"].split()[0] if method == "ACK" else self.cseq
        ends = {"From": dialog["To" if invite else "From"], "To": dialog["From" if invite else "To"]}
        target = (invite or dialog)["Contact"].split(">")[0][1:]
        same = {**ends, "Call-ID": dialog["Call-ID"], "CSeq": f"{number} {method}"}
        return self.request(method, target, {**same, **spelled(headers)}, body)


def spelled(headers):
    return {name.replace("_", "-"): value for name, value in headers.items()}
