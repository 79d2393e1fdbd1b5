"""CAP dialogues from a switch written in Python, which shares the cores."""
import shutil
import time

from tests.support import switch as cap
from tests.support.billing import account_list
from tests.support.online import Online
from tests.support.product import TOLLGATE, Processes

OPEN, CALLS, AT_ONCE, ACCOUNTS = 10000, 10000, 200, 20000


def place(switch, count, hangs_up):
    for first in range(0, count, AT_ONCE):
        callers = (str(447800000000 + 2 * n % ACCOUNTS) for n in range(first, first + AT_ONCE))
        calls = [switch.call(cap.initial(caller, "33639980123")) for caller in callers]
        for call in calls:
            call.start()
            call.say(cap.notification(100))
        for call in calls:
            call.expect(cap.ADVISE, cap.APPLY)
            call.say(cap.event(cap.ANSWER))
            if hangs_up:
                call.say(cap.report(30), cap.event(cap.DISCONNECT, 1), end=True)


def dialogues(scratch):
    print(f"CAP dialogues, each with a reported tariff and three credit requests, {AT_ONCE} at once", flush=True)
    with Processes(scratch) as processes:
        lab = Online(processes, program=TOLLGATE, accounts=account_list(ACCOUNTS), camel="activity_test: 1h")
        shutil.rmtree(lab.state, ignore_errors=True)
        switch = cap.Switch().listen(lab.ports[5000])
        lab.start("ocs")
        lab.start("control").wait_for("is up")
        rates = []
        for waiting in (0, OPEN):
            place(switch, waiting, hangs_up=False)
            started = time.monotonic()
            place(switch, CALLS, hangs_up=True)
            rates.append(CALLS / (time.monotonic() - started))
            print(f"  beside {waiting:,} open calls: {rates[-1]:,.0f} a second", flush=True)
        print(f"  ratio: {rates[1] / rates[0]:.0%}")
        switch.close()
