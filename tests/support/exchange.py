"""The lab's application server between a scripted caller and callee."""
from tests.support import telephony, wire
from tests.support.online import Online
from tests.support.product import read_records, tshark, wait_for
from tests.support.sip import Phone, offer


class Exchange(Online):
    def __init__(self, processes, **options):
        super().__init__(processes, **options)
        self.hlr = None
        self.caller, self.callee = Phone(self.ports[5060]), Phone(self.ports[5060], self.ports[5070])

    def open(self, enum=True, ocs=True):
        if enum:
            telephony.start_nsd(self.processes, self.ports[5300])
        self.ocs = self.start("ocs") if ocs else None
        self.control = self.start("control")
        return self

    def close(self):
        """Whatever the test did, nothing may stay reserved, and tshark must find nothing wrong in what we sent."""
        wait_for(lambda: not self.status("control")["calls"] or self.control.popen.poll() is not None, "calls to end")
        if self.ocs:
            self.wait_until_settled()
        assert self.control.stop() == 0, self.control.log
        if self.hlr:
            self.hlr.close()
        path = self.processes.directory / "sip.pcap"
        heard = self.caller.heard + self.callee.heard
        path.write_bytes(wire.capture([wire.udp("192.0.2.1", 5060, "192.0.2.2", 5060, data) for data in heard]))
        assert len(tshark(path, "sip && !_ws.malformed", "frame.number")) == len(heard)
        for phone in (self.caller, self.callee):
            phone.socket.close()

    def connect(self, answer_headers={}):
        """Answers the call that is on its way, and returns the INVITE and the 200 as each arrived."""
        invite = self.callee.expect("INVITE")
        self.sent_answer = self.callee.reply(invite, 200, offer(), **answer_headers)
        answer = self.caller.expect(200)
        self.caller.within(answer, "ACK")
        self.callee.expect("ACK")
        return invite, answer

    def hang_up(self, answer):
        self.caller.within(answer, "BYE")
        self.callee.reply(self.callee.expect("BYE"), 200)
        self.caller.expect(200)

    def be_refused(self, invite, status):
        response = self.caller.expect(status)
        self.caller.follow(invite, "ACK", response)
        return response

    def be_hung_up_on(self):
        for phone in (self.caller, self.callee):
            phone.reply(phone.expect("BYE"), 200)

    def records(self, count=1):
        wait_for(lambda: len(read_records(self.state / "records")) >= count, "records")
        return read_records(self.state / "records")
