"""MAP with pycrate as the HLR, over IPA and over M3UA through osmo-stp."""
import decimal
import shlex

import pytest

from tests.support import pypi
from tests.support.billing import EMPTY, POOR, POSTPAID, RICH
from tests.support.exchange import Exchange
from tests.support.guest import run_in_guest
from tests.support.hlr import MSC, SEA
from tests.support.product import LAB, TOLLGATE, one
from tests.support.roaming import FOREIGN_MSRN, HOME_MSRN, receive

STP = """
log stderr
 logging level set-all error
line vty
 bind 127.0.0.1
cs7 instance 0
 point-code 0.0.7
 xua rkm routing-key-allocation dynamic-permitted
 as hlr ipa
  routing-key 0 0.0.2
  point-code override dpc 0.0.1
 listen m3ua 2905
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
 listen ipa 5000
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
"""
SCRIPT = """
osmo-stp -c {home}/stp.cfg &
until grep -q :1388 /proc/net/tcp; do sleep 0.2; done
{hlr} connect 5000 >/run/hlr &
until grep -qs ready /run/hlr; do sleep 0.2; done
for probe in sri ati; do {tollgate} probe $probe {msisdn} -c {home}/m3ua.yaml --json; done
grep SctpPassiveEstabs /proc/net/sctp/snmp | tr -d ' \\t'
"""


@pytest.fixture(scope="module")
def foreign():
    return pypi.peer("pycrate", pypi.PYCRATE, "foreign_hlr.py")


def test_calls_are_routed_and_priced_by_its_answers(foreign, processes):
    exchange = Exchange(processes, program=TOLLGATE)
    processes.start(*foreign, "listen", exchange.ports[5000]).wait_for("ready")
    exchange.open().control.wait_for("is up")
    for msisdn, uri in (
        (RICH, f"tel:99{FOREIGN_MSRN}"),
        (POOR, f"tel:99{HOME_MSRN}"),
        (POSTPAID, "tel:+447700900510;npdi"),
    ):
        receive(exchange, msisdn)
        invite, answer = exchange.connect()
        exchange.hang_up(answer)
        assert invite.uri == uri
    assert "reason=no-answer" in invite["Diversion"]
    exchange.be_refused(receive(exchange, EMPTY), 480)
    exchange.close()
    assert (exchange.balance(), one(exchange.records(3), msisdn=RICH)["msc_address"]) == (decimal.Decimal(97), MSC)


def test_over_m3ua_and_sctp_through_osmo_stp(foreign, tmp_path):
    (tmp_path / "stp.cfg").write_text(STP)
    text = LAB.read_text().replace("protocol: ipa", "protocol: m3ua, local_address: 127.0.0.1, timeout: 30s")
    (tmp_path / "m3ua.yaml").write_text(text.replace("port: 5000", "port: 2905"))
    script = SCRIPT.format(home=tmp_path, hlr=shlex.join(map(str, foreign)), tollgate=TOLLGATE, msisdn=RICH)
    (tmp_path / "guest.sh").write_text(script)
    output = run_in_guest(tmp_path / "guest.sh")
    for expected in (f'"+{FOREIGN_MSRN}"', f'"{SEA}12345678"', '"age_minutes": 300', "SctpPassiveEstabs2"):
        assert expected in output, output
