"""Calls beside Kamailio, and a long table of ported numbers."""
import shutil

from tests.bench.measure import measure, verdict
from tests.support import telephony
from tests.support.billing import account_list
from tests.support.online import Online
from tests.support.product import TOLLGATE, Processes, free_port

CALLS, ACCOUNTS, AT_ONCE, NUMBERS = 20000, 10000, 200, 10000000
# Prepaid callers, and numbers that no cache has seen.
PAIRS = [(447800000000 + 2 * n % ACCOUNTS, 447810000000 + n) for n in range(CALLS)]


def load(processes, port, callee_port):
    telephony.start_callee(processes, callee_port)
    outcome = telephony.place_calls(processes, port, PAIRS, "-r", 20000, "-l", AT_ONCE, "-d", 0)
    seconds = float(outcome["CurrentTime"].split()[-1]) - float(outcome["StartTime"].split()[-1])
    return int(outcome["SuccessfulCall(C)"]) / seconds, int(outcome["FailedCall(C)"])


def through_kamailio(scratch):
    with Processes(scratch) as processes:
        port, callee = free_port(), free_port()
        telephony.start_kamailio(processes, port, f'$du = "sip:127.0.0.1:{callee}";')
        return load(processes, port, callee)


def through_tollgate(scratch):
    with Processes(scratch) as processes:
        lab = Online(processes, program=TOLLGATE, accounts=account_list(ACCOUNTS))
        shutil.rmtree(lab.state, ignore_errors=True)
        telephony.start_nsd(processes, lab.ports[5300])
        lab.start("ocs")
        lab.start("control")
        rate, failed = load(processes, lab.ports[5060], lab.ports[5070])
        lab.wait_until_settled()
        assert failed or lab.query("SELECT count(*) FROM journal WHERE kind = 'usage'") == [(CALLS,)]
        return rate, failed


def compare(scratch):
    print(f"{CALLS:,} calls between two SIPp, {AT_ONCE} at once; ours with ENUM and credit control", flush=True)
    rounds = [(through_kamailio(scratch), through_tollgate(scratch)) for _ in range(3)]
    rates = [sorted(rate for rate, _ in runs)[1] for runs in zip(*rounds)]
    failures = [sum(failed for _, failed in runs) for runs in zip(*rounds)]
    for name, rate, failed in zip(("kamailio", "tollgate"), rates, failures):
        print(f"  {name}: {rate:,.0f} calls/s, {failed} failed")
    share = rates[1] / rates[0]
    verdict("share of Kamailio's rate", f"{share:.0%}", share >= 0.5 and not failures[1], "50% and no failed call")


def long_table(scratch):
    print(f"Loading {NUMBERS:,} ported numbers in no order", flush=True)
    lab = Online(Processes(scratch))
    lab.edit("    on_failure:", "    table: ported.csv\n    on_failure:")
    with (scratch / "ported.csv").open("w") as out:
        out.write("number,routing_number\n")
        out.writelines(f"{447000000000 + n * 387420489 % 10**9},+4477009009{n % 50:02}\n" for n in range(NUMBERS))
    cost = measure(TOLLGATE, "probe", "enum", 447000000000, *lab.options)
    verdict("time", f"{cost.wall:.1f} s", cost.wall < 15, "15 s")
    verdict("memory", f"{cost.mib:.0f} MiB", cost.mib < 300, "300 MiB")
