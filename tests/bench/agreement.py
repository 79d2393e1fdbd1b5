"""How far our application names agree with ndpiReader's, on the flows that it identifies by inspection."""

import collections
import re

from tests.bench.measure import verdict
from tests.bench.replay import capture_in
from tests.support.product import TOLLGATE, parse_lines, run, total


END = r"\[?([\w.:]+?)\]?:(\d+)"
FLOW = re.compile(rf"(\w+) {END} <?-> {END} (?:\[VLAN: \d+\])?\[proto: [\d.]+/([^\]]+)\].*?\[Confidence: DPI")


def key(transport, *ends):
    return transport.lower(), frozenset(ends)


def names(scratch):
    print("Application names beside ndpiReader's", flush=True)
    listing = run("ndpiReader", "-i", capture_in(scratch), "-v", 2, timeout=600, errors="replace").stdout
    theirs = {}
    for match in FLOW.finditer(listing):
        theirs[key(match[1], (match[2], int(match[3])), (match[4], int(match[5])))] = match[6].split(".")[-1]
    same, others = 0, collections.Counter()
    for record in parse_lines(run(TOLLGATE, "replay", capture_in(scratch), "-o", "-").stdout):
        ends = [(record[f"{end}_ip"], record.get(f"{end}_port", 0)) for end in ("subscriber", "server")]
        name = theirs.get(key(record["transport"], *ends))
        if name and name == record.get("app"):
            same += total([record])
        elif name:
            others[f"{record.get('app')} for {name}"] += total([record])
    whole = same + sum(others.values())
    for difference, size in others.most_common(5):
        print(f"  {size / whole:6.2%} {difference}")
    verdict("bytes with the same name", f"{same / whole:.2%}", same >= 0.98 * whole, "98%")
