"""Files that people edit."""
import re

import pytest

from tests.support.product import ROOT, one, tollgate
from tests.support.wire import Connection

SOURCE_FOLDERS = ("common", "classifiers", "cdr", "sig", "dataplane", "control", "cli")
CONFIG = """subscribers:
  file: people.csv
rules:
  - service: zero
    rating_group: 1
    mode: free
    host_file: hosts.txt
    pin_file: pins.txt
"""
FILES = {
    "tollgate.yaml": CONFIG,
    "people.csv": "address,imsi,msisdn,payment\n10.64.0.2,001010000000002,2,postpaid\n"
    "10.64.0.1,001010000000001,447700900001,prepaid\n",
    "hosts.txt": "www.example.com\n*.example.org\n",
    "pins.txt": "198.51.100.0/24\n2001:db8::/32\n",
}
FORMS = {
    "bom": lambda name, text: text.encode("utf-8-sig"),
    "utf-16": lambda name, text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian, no mark": lambda name, text: text.encode("utf-16-be"),
    "old mac": lambda name, text: text.replace("\n", "\r").rstrip("\r").encode(),
    "blank rows": lambda name, text: ("\n" + text.replace("\n", "\n\n" if "yaml" in name else "\n,,\n")).encode(),
    "semicolons": lambda name, text: (
        text if "yaml" in name else text.replace(",", " ; ").replace("\n", ";\n")
    ).encode(),
    "tabs and quotes": lambda name, text: text.encode()
    if "yaml" in name
    else "".join('"' + '"\t"'.join(line.split(",")) + '"\n' for line in text.splitlines()).encode(),
    "title": lambda name, text: (("# " if "yaml" in name else "") + "Export of 1.2.2026, final\n" + text).encode(),
    "capitals": lambda name, text: (
        text.replace("mode: free", "Mode: FREE") if "yaml" in name else text.upper()
    ).encode(),
}


def write(directory, **changed):
    for name, text in {**FILES, **changed}.items():
        (directory / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return directory / "tollgate.yaml"


@pytest.mark.parametrize("form", FORMS)
def test_files_read_the_same_however_they_were_saved(replay, tmp_path, form):
    config = write(tmp_path, **{name: FORMS[form](name, text) for name, text in FILES.items()})
    one(
        replay(Connection().fetch(), "-c", config),
        service="zero",
        mode="free",
        imsi="001010000000001",
        msisdn="447700900001",
        payment="prepaid",
    )


@pytest.mark.parametrize(
    "name, text, complaint",
    [
        (
            "tollgate.yaml",
            CONFIG.replace("rating_group", "rating_grup"),
            ':5: rules: unknown key "rating_grup"; did you mean "rating_group"?',
        ),
        (
            "tollgate.yaml",
            CONFIG.replace("free", "gratis"),
            ":6: mode: expected one of volume, time, event, free, external",
        ),
        ("tollgate.yaml", CONFIG.replace("group: 1", "group: -1"), ":5: rating_group: expected a whole number"),
        ("tollgate.yaml", CONFIG.replace("    rating_group: 1\n", ""), ':4: rules: expected the key "rating_group"'),
        ("tollgate.yaml", CONFIG + "    mode: time\n", ':9: rules: the key "mode" appears twice'),
        (
            "tollgate.yaml",
            CONFIG + "    app: Netflux\n",
            ':9: app: unknown nDPI application "Netflux"; did you mean "NetFlix"?',
        ),
        ("tollgate.yaml", CONFIG + "    url_regex: (open\n", ":9: url_regex: expected a regular expression"),
        ("tollgate.yaml", CONFIG + "    host: *.example.com\n", "put quotes around"),
        ("tollgate.yaml", CONFIG + "\thost: a\n", "spaces, not tabs"),
        ("tollgate.yaml", "Our rules\n" + CONFIG, "must start with #"),
        ("tollgate.yaml", "flows:\n  tcp_idle: soon\n", ":2: tcp_idle: expected a duration"),
        ("tollgate.yaml", "ports:\n  htpp: 81\n", 'did you mean "http"?'),
        ("tollgate.yaml", "rules: " + "[" * 100000, "nested deeper"),
        ("tollgate.yaml", "#" * 5000000, "larger than the limit"),
        ("hosts.txt", "a.example\nhttp://b.example/\n", ":2: expected a host"),
        ("pins.txt", "198.51.100.300/24\n", ":1: expected an address"),
        ("people.csv", "address,msisdn\n10.0.0.1,4.47701E+11\n", ":2: msisdn: expected digits (a spreadsheet"),
        ("people.csv", "address,msisdn\n10.0.0.1,1\n\n10.0.0.1,2\n", ":4: address: line 2 gives the same"),
        ("people.csv", 'address,msisdn\n"10.0.0.1,1\n10.0.0.2,2\n', ":2: a quote opens"),
        ("people.csv", "10.0.0.1,1\n", "no header row"),
        ("people.csv", "address,msisdn,apn\n10.0.0.1,1,caf\xe9\n".encode("latin-1"), ":2: byte 0xe9 is not UTF-8"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_errors_name_the_place_and_the_cause(tmp_path, name, text, complaint):
    error = tollgate("check", "-c", write(tmp_path, **{name: text}), status=2).stderr
    assert str(tmp_path / name) in error and complaint in error


def test_ports_can_be_moved(replay):
    packets = Connection(80).open() + Connection(8000).open()
    assert [r["module"] for r in replay(packets, config="ports: {http: 8000}")] == ["tcp", "http"]


def test_every_help_has_an_example_that_parses():
    overview = tollgate("--help").stdout
    names = re.findall(r"^  (\w+(?: \w+)?)  ", overview, re.M)
    assert len(names) > 20 and "Example:" in overview
    for name in names:
        example = tollgate(*name.split(), "--help").stdout.partition("Example:\n  tollgate ")[2].split()
        assert example[: len(name.split())] == name.split()
        options = {word for word in example if word.startswith("-")}
        assert options <= set(re.findall(r"--?[a-z-]+", tollgate(*example, "--help").stdout.partition("Example:")[0]))


def test_the_reference_has_every_key():
    reference = (ROOT / "docs" / "configuration.md").read_text()
    sources = "".join(path.read_text() for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*.c"))
    keys = set(re.findall(r"CONFIG_(?:FIELD|LIST)\(struct \w+, (\w+),", sources))
    keys |= set(re.findall(r'(?:SECTION\(|PORT\(|\{)"(\w+)", (?:config_|\w+_read|\w+, \w+_fields|\w+\))', sources))
    assert len(keys) > 150 and not [key for key in sorted(keys) if not re.search(rf"[`.{{ ]{key}[`.,}}:]", reference)]
