"""An HLR whose TCAP and MAP are pycrate's, run by its own virtual environment.

`listen PORT` stands in for the STP too. `connect PORT` is a client of a real one.
"""
import pathlib
import socket
import sys
import time

from pycrate_asn1dir import TCAP_MAP

sys.path.append(str(pathlib.Path(__file__).parent))
import hlr  # noqa: E402

MESSAGE = TCAP_MAP.TCAP_MAP_Messages.TCAP_MAP_Message
SUBSCRIBERS = {
    "447700900001": ("roamingNumber", hlr.number("33639980123")),
    "447700900002": ("roamingNumber", hlr.number("447700900801")),
    "447700900003": ("forwardingData", {"forwardedToNumber": hlr.number("447700900510"), "forwardingOptions": b"\x08"}),
}
LOCATION = {
    "ageOfLocationInformation": 300,
    "vlr-number": hlr.number(hlr.MSC),
    "locationNumber": b"\x04\x13\x01",
    "cellGlobalIdOrServiceAreaIdOrLAI": ("cellGlobalIdOrServiceAreaIdFixedLength", hlr.cell(hlr.SEA)),
    "msc-Number": hlr.number(hlr.MSC),
    "currentLocationRetrieved": 0,
}


def component_for(invoke):
    name, argument = invoke["argument"]
    head = {"invokeId": invoke["invokeId"]}
    if name == "AnyTimeInterrogationArg":
        assert argument["subscriberIdentity"][0] == "msisdn" and "locationInformation" in argument["requestedInfo"]
        information = {"locationInformation": LOCATION, "subscriberState": ("assumedIdle", 0)}
        result = "AnyTimeInterrogationRes", {"subscriberInfo": information}
    elif way := SUBSCRIBERS.get(hlr.unpack(argument["msisdn"])):
        assert argument["interrogationType"] == "basicCall" and "suppress-T-CSI" in argument["camelInfo"]
        routing = {"imsi": hlr.pack("001010000000001"), "extendedRoutingInfo": ("routingInfo", way)}
        result = "SendRoutingInfoRes", {**routing, "vmsc-Address": hlr.number(hlr.MSC)}
    else:
        return "returnError", {**head, "errcode": ("local", 27)}
    return "returnResult", {**head, "result": {"opcode": invoke["opcode"], "result": result}}


class ForeignHlr(hlr.Hlr):
    def answer(self, begin):
        MESSAGE.from_ber(begin)
        request = MESSAGE()[1]
        portion = request["dialoguePortion"]
        response = {
            "application-context-name": portion["encoding"][1][1][1]["application-context-name"],
            "result": 0,
            "result-source-diagnostic": ("dialogue-service-user", 0),
        }
        portion["encoding"] = "single-ASN1-type", ("DialoguePDU", ("dialogueResponse", response))
        components = [("basicROS", component_for(request["components"][0][1][1]))]
        MESSAGE.set_val(("end", {"dtid": request["otid"], "dialoguePortion": portion, "components": components}))
        return [MESSAGE.to_ber()]


server = ForeignHlr({})
if sys.argv[1] == "listen":
    server.listen(int(sys.argv[2]))
    print("ready", flush=True)
    time.sleep(600)
else:
    server.connection = socket.create_connection(("127.0.0.1", int(sys.argv[2])))
    print("ready", flush=True)
    server.serve()
