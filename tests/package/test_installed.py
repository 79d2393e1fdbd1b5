"""The Debian packages and `meson install`, each from a fresh copy of the source that is then removed."""

import re
import shutil

import pytest

from tests.support.product import BUILD, ROOT, run


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    """Where each was unpacked. The packages stay in build/packages."""
    home = tmp_path_factory.mktemp("package")
    source = shutil.copytree(ROOT, home / "tollgate", ignore=shutil.ignore_patterns("build", ".git", "__pycache__"))
    run("dpkg-buildpackage", "--build=binary", "--no-sign", cwd=source, timeout=1800)
    (objects,) = source.glob("obj-*")
    run("meson", "install", "-C", objects, "--no-rebuild", "--destdir", home / "meson")
    (BUILD / "packages").mkdir(parents=True, exist_ok=True)
    for package in home.glob("*.deb"):
        run("dpkg-deb", "--extract", shutil.copy(package, BUILD / "packages"), home / "debian")
    shutil.rmtree(source)
    return home


@pytest.mark.parametrize("way", ["debian", "meson"])
def test_the_main_job_runs_with_the_source_gone(roots, way, isolated, processes):
    prefix = roots / way / "usr"
    program, examples = prefix / "bin" / "tollgate", prefix / "share" / "tollgate" / "examples"
    lab = ["-c", examples / "lab" / "tollgate.yaml", "--state-dir", processes.directory / "state"]
    run(program, "replay", *lab, "--deliver", examples / "sample.pcap.gz", cwd="/")
    run(program, "rate", *lab, cwd="/")
    assert "en.wikipedia.org" in run(program, "account", "statement", "447700900001", *lab, cwd="/").stdout
    processes.start(program, "up", *lab, cwd="/").wait_for("ready\n")
    assert "success" in run(program, "probe", "credit", "447700900001", *lab).stdout
    assert "Tollgate" in run("curl", "-sf", "--noproxy", "*", "http://127.0.0.1:8080/").stdout
    assert "--access" in run(program, "inline", status=2).stderr


def test_each_command_has_a_man_page(roots):
    prefix = roots / "debian" / "usr"
    names = re.findall(r"^  (\w+(?: \w+)?)  ", run(prefix / "bin" / "tollgate", "--help").stdout, re.M)
    assert len(names) > 20
    for name in names:
        page = run("man", "--warnings", "-l", prefix / "share/man/man1" / f"tollgate-{name.replace(' ', '-')}.1.gz")
        assert "--state-dir" in page.stdout and "EXAMPLE" in page.stdout and not page.stderr


@pytest.mark.parametrize(
    "line, choices",
    [("re", "replay report"), ("account s", "show statement"), ("report x --h", "--help --html"), ("replay ", "")],
)
def test_completion(roots, line, choices):
    script = 'source "$0"; COMP_WORDS=(tollgate "$@"); COMP_CWORD=$#; _tollgate; echo "${COMPREPLY[*]}"'
    path = roots / "debian" / "usr/share/bash-completion/completions/tollgate"
    assert run("bash", "-c", script, path, *line.split(" ")).stdout.strip() == choices


@pytest.mark.parametrize(
    "role, exposure", [("inline", 55), ("control", 25), ("ocs", 25), ("rate", 25), ("console", 25)]
)
def test_systemd_finds_the_units_hardened(roots, role, exposure):
    options = ["--offline=true", f"--root={roots / 'debian'}", f"--threshold={exposure}"]
    assert "Unknown" not in run("systemd-analyze", "security", *options, f"tollgate-{role}.service").stderr
