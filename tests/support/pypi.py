"""Peers from PyPI, each in a virtual environment of its own."""
import sys

from tests.support.product import BUILD, ROOT, run

PYCRATE = "0.8.1"


def peer(package, version, script):
    """The command that runs one of our scripts with this package."""
    home = BUILD / f"{package}-{version}"
    if not (home / "complete").exists():
        run(sys.executable, "-m", "venv", home)
        run(home / "bin" / "pip", "install", f"{package}=={version}", timeout=600)
        (home / "complete").touch()
    return [home / "bin" / "python", "-I", ROOT / "tests" / "support" / script]
