"""CAP with pycrate as the switch."""
import decimal
import json
import subprocess

from tests.support import pypi
from tests.support.exchange import Exchange
from tests.support.hlr import LAND
from tests.support.product import TOLLGATE


def test_a_call_in_each_version(processes):
    exchange = Exchange(processes, program=TOLLGATE)
    foreign = pypi.peer("pycrate", pypi.PYCRATE, "foreign_switch.py")
    switch = processes.start(*foreign, exchange.ports[5000], stdin=subprocess.PIPE).wait_for("ready")
    exchange.open().control.wait_for("is up")
    switch.popen.communicate(b"\n", timeout=60)
    assert switch.popen.returncode == 0, switch.log
    total = {"e1": 1270, "e2": 600, "e3": 1, "e4": 1270, "e5": 0, "e6": 0, "e7": 600}
    assert [json.loads(line) for line in switch.log.splitlines()[1:]] == [[total, 600, 7]] * 3
    assert {(r["seconds"], r["serving_plmn"], r["amount"]) for r in exchange.records(3)} == {(45, LAND, "1.27")}
    exchange.close()
    assert exchange.balance() == 100 - 3 * decimal.Decimal("1.27")
