"""What calls cost, and how they end."""
import decimal
import time

import pytest

from tests.e2e.conftest import SCHEMA
from tests.support import telephony
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH
from tests.support.product import free_port, wait_for
from tests.support.telephony import FOREIGN_RANGE, OTHER, OURS, PORTED_IN, PORTED_OUT, STAYED

D = decimal.Decimal


def test_the_network_that_owns_the_number_sets_the_price(exchange):
    exchange.open()
    invite = exchange.caller.invite(f"tel:+{PORTED_OUT}", POOR)
    exchange.caller.expect(183)
    exchange.be_refused(invite, 402)

    exchange.caller.invite("sip:07700-900-010@lab.example;user=phone", POOR, P_Charging_Vector='icid-value="a\\1";x=y')
    invite, answer = exchange.connect()
    assert invite.uri == f"sip:+{STAYED};npdi@lab.example;user=phone"
    exchange.hang_up(answer)
    wait_for(lambda: exchange.balance(POOR) == D("0.50"), "the debit")

    exchange.caller.invite(f"tel:00{PORTED_IN}", None, P_Served_User=f"<sip:+{POOR}@lab.example>;sescase=orig")
    exchange.caller.expect(183)
    invite, answer = exchange.connect()
    assert invite.uri == f"tel:+{PORTED_IN};npdi;rn={OURS}"
    exchange.hang_up(answer)

    stayed, moved = exchange.records(2)
    for record in (stayed, moved):
        SCHEMA.validate(record)
        assert (record["caller"], record["network"], record["seconds"], record["settled"]) == (POOR, "ours", 1, True)
    assert (stayed["callee"], stayed["icid"], moved["routing_number"]) == (STAYED, "a\\1", OURS)
    assert exchange.balance(POOR) == 0 and D(exchange.json("rate")["amount"]) == 0


def test_grants_are_renewed_and_the_last_one_ends_the_call(exchange):
    exchange.edit("price: 0.50, per: 60s, minimum: 60s", "price: 0.25, per: 1s")
    exchange.edit("\nocs:\n", "\nocs:\n  largest_grant: {time: 2s}\n")
    exchange.open().caller.invite(f"tel:+{STAYED}", POOR)
    exchange.connect()
    exchange.be_hung_up_on()
    record = exchange.records()[0]
    assert (record["seconds"], record["cause"], exchange.balance(POOR)) == (4, "no_credit", 0)
    assert len(exchange.query("SELECT * FROM journal WHERE kind = 'usage'")) > 1


def test_postpaid_terminating_and_emergency_calls(exchange):
    exchange.open()
    for uri, caller, headers in (
        (f"tel:+{FOREIGN_RANGE}", POSTPAID, {}),
        (f"sip:+{EMPTY}@lab.example", RICH, {"P_Served_User": f"<tel:+{EMPTY}>;sescase=term"}),
        ("tel:999", EMPTY, {}),
    ):
        exchange.caller.invite(uri, caller, **headers)
        exchange.hang_up(exchange.connect()[1])
    billed, received, emergency = exchange.records(3)
    assert (billed["payment"], "settled" in billed, exchange.balance(POSTPAID)) == ("postpaid", False, 0)
    assert (received["msisdn"], received["direction"], emergency["flags"]) == (EMPTY, "terminating", ["emergency"])
    summary = exchange.json("rate")
    assert (D(summary["amount"]), summary["rejected"], exchange.balance(POSTPAID)) == (D("1.50"), 0, D("-1.50"))


@pytest.mark.parametrize("failure", ["retry", "continue"])
def test_with_no_ocs_and_no_enum(exchange, failure):
    exchange.edit("\ncontrol:\n", f"\ncontrol:\n  failure: {failure}\n")
    exchange.open(enum=False, ocs=False).caller.invite("urn:service:sos.police", None)
    exchange.hang_up(exchange.connect()[1])
    invite = exchange.caller.invite(f"tel:+{PORTED_OUT}")
    if failure == "retry":
        assert exchange.be_refused(invite, 503)["Retry-After"]
        return
    invite, answer = exchange.connect()
    exchange.hang_up(answer)
    record = exchange.records(2)[1]
    assert (invite.uri, record["network"]) == (f"tel:+{PORTED_OUT}", "ours") and "settled" not in record
    assert record["flags"] == ["lookup_failed", "credit_failed"]


def test_the_last_report_waits_for_an_ocs_that_was_away(exchange):
    exchange.open().caller.invite(f"tel:+{STAYED}")
    _, answer = exchange.connect()
    exchange.ocs.kill()
    time.sleep(0.2)
    exchange.hang_up(answer)
    exchange.start("ocs")
    wait_for(lambda: exchange.balance() == D("99.50"), "the debit")


@pytest.mark.parametrize("trusted", [True, False])
def test_npdi_is_believed_only_from_those_trusted_with_it(exchange, trusted):
    exchange.edit("trust_npdi: 127.0.0.0/8", f"trust_npdi: 127.0.0.{1 if trusted else 2}")
    exchange.open().caller.invite(f"tel:+{STAYED};npdi;rn=7700900991;rn-context=+44", body="")
    invite, answer = exchange.connect()
    exchange.hang_up(answer)
    assert invite.uri == f"tel:+{STAYED};npdi" + (f";rn={OTHER}" if trusted else "")
    wait_for(lambda: exchange.balance() == 100 - D("1.50" if trusted else "0.50"), "the debit")


def test_stopping_ends_calls_and_settles_them(exchange):
    exchange.open().caller.invite(f"tel:+{STAYED}")
    exchange.connect()
    assert exchange.control.stop() == 0
    exchange.be_hung_up_on()
    assert (exchange.records()[0]["cause"], exchange.balance()) == ("shutdown", D("99.50"))


@pytest.mark.parametrize("transport", ["u1", "t1"])
def test_sipp_at_both_ends(exchange, processes, transport):
    exchange.callee.socket.close()
    if transport == "t1":
        exchange.edit(f':{exchange.ports[5070]}"', f':{exchange.ports[5070]};transport=tcp"')
    exchange.open()
    telephony.start_callee(processes, exchange.ports[5070], "-t", transport)
    pairs = [(RICH, number) for number in (STAYED, PORTED_OUT, PORTED_IN, FOREIGN_RANGE)] * 5
    outcome = telephony.place_calls(processes, exchange.ports[5060], pairs, "-t", transport, "-r", 50, "-d", 100)
    assert outcome["SuccessfulCall(C)"] == "20"
    assert len(exchange.records(20)) == 20 and exchange.balance() == 80


def test_kamailio_as_the_s_cscf(exchange, processes):
    port, own, callee = free_port(), exchange.ports[5060], free_port()
    telephony.start_kamailio(
        processes,
        port,
        f"""if ($hdr(Route) =~ "returned") {{ remove_hf("Route"); $du = "sip:127.0.0.1:{callee}"; }}
        else {{
            append_hf("Route: <sip:127.0.0.1:{own};lr>, <sip:returned@127.0.0.1:{port};lr>\\r\\n");
            $du = "sip:127.0.0.1:{own}";
        }}""",
    )
    exchange.open()
    answering = telephony.start_callee(processes, callee, "-m", 2)
    outcome = telephony.place_calls(processes, port, [(RICH, STAYED), (RICH, PORTED_OUT)], "-d", 100)
    assert outcome["SuccessfulCall(C)"] == "2" and answering.popen.wait(20) == 0
    assert len(exchange.records(2)) == 2 and exchange.balance() == 98
