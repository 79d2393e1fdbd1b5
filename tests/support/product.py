"""Running Tollgate and other programs as a user would."""
import contextlib
import itertools
import json
import os
import pathlib
import re
import signal
import socket
import subprocess
import time

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
# Another build can stand in for both, as that with ThreadSanitizer does.
TOLLGATE = ROOT / os.environ.get("TOLLGATE_BUILD", BUILD) / "tollgate"
SANITIZED = ROOT / os.environ.get("TOLLGATE_BUILD", BUILD / "sanitized") / "tollgate"
LAB = ROOT / "examples" / "lab" / "tollgate.yaml"
SAMPLE = ROOT / "examples" / "sample.pcap.gz"
# Each parallel worker has its own ports, four apart since SIPp takes the neighbours too.
FIRST_PORT = 10000 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 7 * 3000
PORTS = itertools.islice(itertools.cycle(range(FIRST_PORT, FIRST_PORT + 3000, 4)), os.getpid() % 750, None)
os.environ["PATH"] += ":/usr/sbin:/sbin"
# A sanitizer's finding must not pass for the product's own exit status 1.
os.environ["ASAN_OPTIONS"] = os.environ["UBSAN_OPTIONS"] = "exitcode=99"


def run(*command, status=0, timeout=120, **options):
    options.setdefault("text", not isinstance(options.get("input"), bytes))
    result = subprocess.run([str(word) for word in command], capture_output=True, timeout=timeout, **options)
    assert status is None or result.returncode == status, f"{command}: exit {result.returncode}\n{result.stderr}"
    return result


def tollgate(*arguments, **options):
    """The sanitized build where there is one, so that every command test also checks memory."""
    return run(SANITIZED if SANITIZED.exists() else TOLLGATE, *arguments, **options)


def tollgate_json(*arguments, **options):
    return json.loads(tollgate(*arguments, "--json", **options).stdout)


def parse_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def read_records(directory):
    """The whole lines of the files, which may still be growing."""
    texts = [path.read_text() for path in sorted(directory.glob("*.jsonl"))]
    return [record for text in texts for record in parse_lines(text[: text.rfind("\n") + 1])]


def total(records, unit="bytes"):
    return sum(r[f"{unit}_up"] + r[f"{unit}_down"] for r in records)


def where(records, **fields):
    return [r for r in records if all(r.get(key) == value for key, value in fields.items())]


def one(records, **fields):
    found = where(records, **fields)
    assert len(found) == 1, f"{len(found)} records with {fields} among {records[:20]}"
    return found[0]


def free_port():
    """For TCP and UDP, and below the range from which the kernel gives ports to others."""
    for port in PORTS:
        with socket.socket() as stream, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
            with contextlib.suppress(OSError):
                stream.bind(("127.0.0.1", port))
                datagrams.bind(("127.0.0.1", port))
                return port


def wait_for(condition, what, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def tshark(capture, display_filter, *fields, options=()):
    """One list of field values for each frame that matches."""
    columns = [word for field in fields for word in ("-e", field)]
    output = run("tshark", "-n", "-r", capture, *options, "-Y", display_filter, "-T", "fields", *columns).stdout
    return [line.split("\t") for line in output.splitlines()]


def ip_bytes(capture):
    """Packets and bytes as tshark counts them."""
    rows = tshark(
        capture, "ip || ipv6", "ip.len", "ipv6.plen", options=["-E", "occurrence=f", "--disable-protocol", "tcp"]
    )
    return len(rows), sum(int(v4) if v4 else int(v6) + 40 for v4, v6 in rows)


class Process:
    """A background program whose output goes to a file."""

    def __init__(self, command, log, **options):
        self.log_path = log
        options.setdefault("stdin", subprocess.DEVNULL)
        with open(log, "wb") as output:
            self.popen = subprocess.Popen(
                [str(word) for word in command], stdout=output, stderr=output, start_new_session=True, **options
            )

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for(self, text, timeout=60, count=1):
        def seen():
            ended = self.popen.poll() is not None
            found = self.log.count(text) >= count
            assert found or not ended, f"ended with {self.popen.returncode} before {text!r}:\n{self.log}"
            return found

        try:
            wait_for(seen, repr(text), timeout)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log[-3000:]}") from None
        return self

    def stop(self, how=signal.SIGTERM, timeout=60):
        if self.popen.poll() is None:
            self.popen.send_signal(how)
        return self.popen.wait(timeout)

    def kill(self):
        """Ends it and its children, which are in the process group that it leads."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def remove_usage(self):
        """What a killed inline leaves in shared memory for a restart."""
        for path in re.findall(r"open usage is kept in (/dev/shm/\S+)", self.log):
            pathlib.Path(path).unlink(missing_ok=True)


class Processes:
    """Starts programs, and ends those that still run when the block ends."""

    def __init__(self, directory):
        self.directory = directory
        self.started = []

    def start(self, *command, **options):
        log = self.directory / f"{len(self.started)}-{pathlib.Path(str(command[0])).name}.log"
        self.started.append(Process(command, log, **options))
        return self.started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in reversed(self.started):
            process.kill()
            process.remove_usage()
