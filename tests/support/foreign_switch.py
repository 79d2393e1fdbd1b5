"""foreign_switch.py PORT: a switch whose standard CAP is pycrate's. It places a call in each version, and prints it."""
import json
import pathlib
import sys

from pycrate_asn1dir import TCAP_CAP

sys.path.append(str(pathlib.Path(__file__).parents[2]))
from tests.support import hlr, switch  # noqa: E402

MESSAGE = TCAP_CAP.CAP_gsmSSF_gsmSCF_pkgs_contracts_acs.GenericSSF_gsmSCF_PDUs
# Its own module has the arguments only with open parameters. Two types inside octet strings exist in no other form.
ARGUMENTS = MESSAGE.get_at(["continue", "components", None, "basicROS", "invoke", "argument"])._get_const_tr()
ARGUMENTS.update(MESSAGE.get_at(["begin", "components", None, "basicROS", "invoke", "argument"])._get_const_tr())


def encode(kind, value):
    kind.set_val(value)
    return kind.to_ber()


def decode(kind, data):
    kind.from_ber(data)
    return kind()


def event(name, leg):
    value = {"eventTypeBCSM": name, "legID": ("receivingSideID", leg), "miscCallInfo": {"messageType": "notification"}}
    return switch.invoke(24, encode(ARGUMENTS["EventReportBCSMArg"], value))


def advice(argument):
    octets = decode(ARGUMENTS["SendChargingInformationArg"], hlr.tlv(0x30, argument))[
        "sCIBillingChargingCharacteristics"
    ]
    return decode(TCAP_CAP.CAP_datatypes.CAMEL_SCIBillingChargingCharacteristics, octets)[1]["aOCInitial"]


def period(argument):
    octets = decode(ARGUMENTS["ApplyChargingArg"], hlr.tlv(0x30, argument))["aChBillingChargingCharacteristics"]
    return int.from_bytes(hlr.inside(octets, 0xA0, 0x80), "big")


INITIAL = {
    "serviceKey": 1,
    "callingPartyNumber": switch.isup("447700900001"),
    "eventTypeBCSM": "collectedInfo",
    "iMSI": hlr.pack("001010000000001"),
    "locationInformation": {
        "vlr-number": hlr.number(hlr.MSC),
        "cellGlobalIdOrServiceAreaIdOrLAI": ("cellGlobalIdOrServiceAreaIdFixedLength", hlr.cell(hlr.LAND)),
    },
    "mscAddress": hlr.number(hlr.MSC),
    "calledPartyBCDNumber": hlr.number("447700900010"),
}

server = switch.Switch().listen(int(sys.argv[1]))
print("ready", flush=True)
sys.stdin.readline()
for version in (2, 3, 4):
    call = server.call(switch.invoke(0, encode(ARGUMENTS["InitialDPArg"], INITIAL)), version)
    call.expect(switch.ADVISE, switch.APPLY, switch.REQUEST_NOTIFICATION)
    wanted = call.expect(switch.REQUEST_REPORT, switch.CONTINUE)[0]
    assert decode(MESSAGE, call.message)[0] == "continue"
    events = decode(ARGUMENTS["RequestReportBCSMEventArg"], hlr.tlv(0x30, wanted))["bcsmEvents"]
    call.say(switch.notification(100))
    total, limit = call.expect(switch.ADVISE, switch.APPLY)
    print(json.dumps([advice(total), period(limit), len(events)]), flush=True)
    call.say(event("oAnswer", b"\2"))
    call.say(switch.report(45), event("oDisconnect", b"\1"))
    call.expect()
