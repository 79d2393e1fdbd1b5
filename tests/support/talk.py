"""Both ends of a call's signalling: it sets the call up, waits for a line of input, and hangs up."""

import sys

from tests.support.link import HANDSETS, MEDIA
from tests.support.script import sdp
from tests.support.sip import Phone

if __name__ == "__main__":
    caller, callee = Phone(5062), Phone(5060, 5070)
    route = {"Route": "<sip:127.0.0.1:5062;lr>"}
    handset = HANDSETS[int(sys.argv[1][-1]) - 1]
    caller.invite(
        "tel:+33100000000",
        sys.argv[1],
        sdp(handset, 4000, "inactive"),
        Route="<sip:127.0.0.1:5062;lr>, <sip:127.0.0.1:5060;lr>",
    )
    for mode in ("inactive", "sendrecv"):
        callee.reply(callee.expect("INVITE"), 200, sdp(MEDIA, 6000, mode))
        answer = caller.expect(200)
        caller.within(answer, "ACK", **route)
        callee.expect("ACK")
        if mode == "inactive":
            caller.within(answer, "INVITE", sdp(handset, 4000), **route)
    print("talking", flush=True)
    sys.stdin.readline()
    caller.within(answer, "BYE", **route)
    callee.reply(callee.expect("BYE"), 200)
    caller.expect(200)
