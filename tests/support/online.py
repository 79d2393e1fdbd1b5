"""The lab's daemons, on free loopback ports or inside a Link."""
import decimal
import json
import re

from tests.support import peers, wire
from tests.support.billing import Books
from tests.support.product import LAB, SANITIZED, TOLLGATE, free_port, run, tshark, wait_for


USUAL_PORTS = (3288, 5000, 5060, 5062, 5070, 5072, 5080, 5300, 8080)


class Online(Books):
    """`changes` maps a section's name to lines that are added to it."""

    def __init__(
        self, processes, namespace=None, program=None, accounts=None, extra="", servers=None, url=None, **changes
    ):
        self.processes = processes
        self.namespace = namespace
        self.program = program or (SANITIZED if SANITIZED.exists() else TOLLGATE)
        self.prefix = ["ip", "netns", "exec", namespace] if namespace else []
        self.port, self.radius_port = (3868, 1813) if namespace else (free_port(), free_port())
        text = LAB.read_text()
        own = f"{{name: ocs.lab.example, address: 127.0.0.1, port: {self.port}}}"
        text = text.replace("{name: ocs.lab.example, address: 127.0.0.1}", "\n      - ".join(servers or [own]))
        text = text.replace("identity: ocs.lab.example\n", f"identity: ocs.lab.example\n    port: {self.port}\n")
        text = text.replace("\nradius:\n", f"\nradius:\n  port: {self.radius_port}\n")
        self.ports = {usual: usual if namespace else free_port() for usual in USUAL_PORTS}
        text = re.sub(rf"\b({'|'.join(map(str, USUAL_PORTS))})\b", lambda usual: str(self.ports[int(usual[0])]), text)
        for section, lines in changes.items():
            text = text.replace(f"\n{section}:\n", f"\n{section}:\n  {lines}\n")
        self.config = processes.directory / "tollgate.yaml"
        self.config.write_text(text + extra)
        (processes.directory / "accounts.csv").write_text(accounts or (LAB.parent / "accounts.csv").read_text())
        (processes.directory / "ported.wav").write_bytes((LAB.parent / "ported.wav").read_bytes())
        super().__init__(processes.directory, self.config, url)

    def edit(self, old, new):
        assert old in self.config.read_text()
        self.config.write_text(self.config.read_text().replace(old, new))

    def start(self, role, *arguments):
        return self.processes.start(*self.prefix, self.program, role, *self.options, *arguments).wait_for("ready\n")

    def start_inline(self, *arguments):
        return self.processes.start_inline(*self.options, *arguments)

    def account(self, number, status="Start", **changes):
        """What the gateway tells `control` about one of the lab's subscribers."""
        request = peers.accounting_request(number, status, **changes)
        run(*self.prefix, "radclient", f"127.0.0.1:{self.radius_port}", "acct", "lab", input=request)

    def reserved(self, msisdn):
        return decimal.Decimal(self.json("account", "show", msisdn)["reserved"])

    def token(self):
        return (self.state / "admin.token").read_text().strip()

    def status(self, role):
        return json.loads((self.state / "run" / f"{role}.json").read_text())

    def wait_until_settled(self):
        wait_for(lambda: self.query("SELECT sum(reserved) FROM accounts") == [(0,)], "reservations to be freed")


def decode_with_tshark(path, messages, *fields):
    """Has tshark read Diameter messages, in which it must find nothing wrong."""
    connection = wire.Connection(3868)
    path.write_bytes(wire.capture(connection.open() + [p for data in messages for p in connection.down(data)]))
    assert not tshark(path, "_ws.malformed || diameter && _ws.expert.severity >= warning", "_ws.expert.message")
    rows = tshark(path, "diameter", "diameter.cmd.code", *fields)
    assert len(rows) == len(messages)
    return [row[1:] for row in rows]
