"""SIPp as one party of one call, with a scenario that a test puts together."""

import re
import socket

from tests.support import telephony
from tests.support.product import free_port, wait_for


def sdp(address, port, mode="sendrecv", codec="8 PCMA/8000", video=None):
    lines = ["v=0", f"o=- 1 1 IN IP4 {address}", "s=-", f"c=IN IP4 {address}", "t=0 0"]
    lines += [f"m=audio {port} RTP/AVP {codec.split()[0]}", "b=AS:84", f"a=rtpmap:{codec}", f"a={mode}"]
    if video:
        lines += [f"m=video {port + 2} RTP/AVP 97", "b=AS:500", "a=rtpmap:97 H264/90000", f"a={video}"]
    return "\r\n".join(lines) + "\r\n"


def keep(header, variable):
    return f'<ereg regexp=".*" search_in="hdr" header="{header}:" assign_to="{variable}"/>'


class Script:
    def __init__(self, name, port=None):
        self.name, self.port = name, port or free_port()
        self.steps, self.cseq, self.cues = [], 0, 0

    def send(self, lines, body, repeats=False):
        lines += ["Contact: <sip:[local_ip]:[local_port]>", "Content-Length: [len]"]
        lines += ["Content-Type: application/sdp"] if body else []
        text = "\n".join(lines) + "\n\n" + body.replace("\r", "")
        retransmission = ' retrans="500"' if repeats else ""
        self.steps.append(f"<send{retransmission}><![CDATA[\n{text}]]></send>")
        return self

    def request(self, method, body="", *headers, uri=None):
        """With `uri`, the first of the call."""
        self.cseq += method != "ACK"
        if method == "INVITE":
            self.invite_cseq = self.cseq
        ends = ["From:[$own]", "To:[$other]", "[routes]"]
        if uri:
            ends = [f"From: <sip:{self.name}@lab.example>;tag={self.name}", f"To: <{uri}>"]
        lines = [f"{method} {uri or '[next_url]'} SIP/2.0", "Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]"]
        lines += [*ends, "Call-ID: [call_id]", f"CSeq: {self.invite_cseq if method == 'ACK' else self.cseq} {method}"]
        return self.send([*lines, "Max-Forwards: 70", *headers], body, method != "ACK")

    def await_response(self, status=200, learns=False):
        self.steps.append('<recv response="100" optional="true"/>')
        actions = f"<action>{keep('From', 'own')}{keep('To', 'other')}</action>" if learns else ""
        self.steps.append(f'<recv response="{status}" rrs="{str(learns).lower()}">{actions}</recv>')
        return self

    def await_request(self, method, learns=False):
        actions = keep("From", "other") + keep("To", "to") if learns else ""
        actions += f'<assignstr assign_to="own" value="[$to];tag={self.name}"/>' if learns else ""
        self.steps.append(f'<recv request="{method}" rrs="{str(learns).lower()}"><action>{actions}</action></recv>')
        return self

    def respond(self, body="", *headers, status=200, first=False):
        lines = [f"SIP/2.0 {status} OK", "[last_Via:]", "[last_Record-Route:]", "[last_From:]", "[last_Call-ID:]"]
        return self.send([*lines, "To:[$own]" if first else "[last_To:]", "[last_CSeq:]", *headers], body)

    def call(self, uri, offer, *headers, answer=""):
        return self.request("INVITE", offer, *headers, uri=uri).await_response(learns=True).request("ACK", answer)

    def pick_up(self, body):
        return self.await_request("INVITE", learns=True).respond(body, first=True).await_request("ACK")

    def renegotiate(self, offer, *headers, method="INVITE"):
        self.request(method, offer, *headers).await_response()
        return self.request("ACK") if method == "INVITE" else self

    def accept(self, answer, *headers, method="INVITE"):
        self.await_request(method).respond(answer, *headers)
        return self.await_request("ACK") if method == "INVITE" else self

    def await_cue(self):
        return self.await_request("NOTIFY")

    def hang_up(self):
        return self.request("BYE").await_response()

    def be_hung_up_on(self):
        return self.await_request("BYE").respond()

    def start(self, processes, server=None):
        path = processes.directory / f"{self.name}.xml"
        steps = "\n".join(self.steps).replace("<action></action>", "")
        path.write_text(f'<?xml version="1.0"?>\n<scenario>\n{steps}\n<Reference variables="own,other"/></scenario>\n')
        self.log = path.with_suffix(".log")
        command = telephony.sipp(path, self.port)
        options = ["-m", 1, "-trace_msg", "-message_file", self.log, "-recv_timeout", 20000, "-trace_err"]
        self.process = processes.start(*command, *options, *([server] if server else []), cwd=processes.directory)
        if not server:
            telephony.wait_for_udp(self.port)
        return self

    def wait_to_see(self, pattern, count=1):
        def found():
            matches = re.findall(pattern, self.log.read_text(), re.M) if self.log.exists() else []
            return matches[count - 1 :]

        return wait_for(found, f"{pattern} at {self.name}", 10)[0]

    def token(self):
        return self.wait_to_see(r"^P-Media-Authorization: (\w+)")

    def cue(self, acknowledged=1):
        """Lets it go on, once it has sent or had so many ACKs."""
        if acknowledged:
            self.wait_to_see("^ACK ", acknowledged)
        self.cues += 1
        lines = ["NOTIFY sip:cue SIP/2.0", f"Via: SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bK{self.cues}", "From: <sip:cue>"]
        lines += ["To: <sip:cue>", self.wait_to_see("^Call-ID: .*"), f"CSeq: {100 + self.cues} NOTIFY", "", ""]
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto("\r\n".join(lines).encode(), ("127.0.0.1", self.port))

    def finish(self):
        assert self.process.popen.wait(30) == 0, self.process.log[-1500:] + self.log.read_text()[-3000:]
