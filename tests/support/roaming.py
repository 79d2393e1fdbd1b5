"""The lab's terminating function with a test HLR."""

from tests.support import wire
from tests.support.billing import RICH
from tests.support.product import tshark, wait_for

HOME_MSRN, FOREIGN_MSRN, VOICEMAIL = "447700900801", "33639980123", "447700900099"


def open_with(exchange, hlr):
    exchange.hlr = hlr.listen(exchange.ports[5000])
    exchange.open()
    exchange.control.wait_for("is up")
    return hlr


def receive(exchange, msisdn=RICH, **headers):
    served = f"<sip:+{msisdn}@lab.example>;sescase=term"
    return exchange.caller.invite(f"tel:+{msisdn}", "447700900510", P_Served_User=served, **headers)


def decode_sccp(path, messages, *fields, first=None):
    """Has tshark read what we sent, in which it must find nothing wrong. `first` began the dialogue."""
    messages = [first, *messages] if first else messages
    path.write_bytes(wire.pcap(wire.timed(messages), link_type=142))
    assert not tshark(path, "_ws.malformed || _ws.expert || !tcap", "frame.number", "_ws.expert.message")
    return tshark(path, "tcap", *fields)


def counters(exchange, **wanted):
    wait_for(lambda: wanted.items() <= exchange.status("control").items(), f"{wanted}")
