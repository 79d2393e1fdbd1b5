"""NSD, SIPp and Kamailio on loopback."""
import csv

from tests.support.product import ROOT, free_port, run, wait_for

OURS, OTHER = "+447700900990", "+447700900991"
STAYED, PORTED_OUT, PORTED_IN, FOREIGN_RANGE = "447700900010", "447700900011", "447700900511", "447700900510"
NSD = """
server:
  ip-address: 127.0.0.1@{port}
  username: ""
  zonesdir: "{home}"
  database: ""
  pidfile: ""
  zonelistfile: ""
  xfrdfile: ""
  xfrdir: "{home}"
  rrl-ratelimit: 0
remote-control:
  control-enable: no
zone:
  name: e164.arpa
  zonefile: zone
"""
KAMAILIO = """
log_stderror=yes
children=2
auto_aliases=no
dns=no
rev_dns=no
disable_tcp=yes
maxbuffer=4194304
listen=udp:127.0.0.1:{port}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "siputils.so"
loadmodule "textops.so"
request_route {{
    if (has_totag() || is_method("CANCEL")) {{
        loose_route();
    }} else {{
        record_route();
        {initial}
    }}
    t_relay();
}}
"""


def naptr(number, routing_number, order=10, preference=10, services="E2U+pstn:tel"):
    name = ".".join(reversed(number))
    return f'{name} NAPTR {order} {preference} "u" "{services}" "!^(.*)$!tel:\\\\1;npdi;rn={routing_number}!" .\n'


def wait_for_udp(port):
    wait_for(lambda: run("ss", "-Hlnu", f"sport = :{port}").stdout, f"port {port}")


def start_nsd(processes, port, more=""):
    home = processes.directory / f"nsd-{port}"
    home.mkdir()
    head = "$ORIGIN e164.arpa.\n$TTL 300\n@ SOA ns.lab.example. ops.lab.example. 1 60 60 600 60\n@ NS ns.lab.example.\n"
    (home / "zone").write_text(head + naptr(PORTED_OUT, OTHER) + naptr(PORTED_IN, OURS) + more)
    (home / "nsd.conf").write_text(NSD.format(port=port, home=home))
    return processes.start("nsd", "-d", "-c", home / "nsd.conf").wait_for("nsd started")


def start_kamailio(processes, port, initial):
    path = processes.directory / "kamailio.cfg"
    path.write_text(KAMAILIO.format(port=port, initial=initial))
    processes.start(
        "kamailio", "-DD", "-E", "-m", 1024, "-f", path, "-Y", processes.directory, "-w", processes.directory
    )
    wait_for_udp(port)


def sipp(scenario, port):
    own = ["-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-mp", free_port(), "-p", port, "-nostdin"]
    path = ROOT / "tests" / "support" / f"{scenario}.xml" if isinstance(scenario, str) else scenario
    return ["sipp", "-sf", path, *own, "-buff_size", 4194304]


def start_callee(processes, port, *options):
    callee = processes.start(*sipp("callee", port), *options, cwd=processes.directory)
    wait_for(lambda: run("ss", "-Hlntu", f"sport = :{port}").stdout, f"port {port}")
    return callee


def place_calls(processes, port, pairs, *options, case="orig"):
    """Calls from and to each pair in turn, and returns SIPp's final statistics."""
    numbers, statistics = processes.directory / "numbers.csv", processes.directory / "sipp.csv"
    numbers.write_text("SEQUENTIAL\n" + "".join(f"{a};{b};{a if case == 'orig' else b};{case}\n" for a, b in pairs))
    statistics.unlink(missing_ok=True)
    common = ["-inf", numbers, "-m", len(pairs), "-trace_stat", "-stf", statistics, "-recv_timeout", 20000]
    run(*sipp("caller", free_port()), *common, *options, f"127.0.0.1:{port}", status=None, cwd=processes.directory)
    return list(csv.DictReader(statistics.read_text().splitlines(), delimiter=";"))[-1]
