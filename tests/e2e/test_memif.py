"""The program at the other end of a memif port comes and goes."""

import time

from tests.support.memif import Generator, PrepaidLink
from tests.support.product import read_records, total


def test_inline_outlives_its_peer(processes):
    lab = PrepaidLink(processes, 20, "inline: {busy_poll: true}\n")
    inline = lab.start_inline()
    forwarded = 0
    for _ in range(12):
        with Generator(lab.path) as generator:
            generator.ask("open", 200, 20)
            forwarded += generator.ask("total")[0]
        time.sleep(0.05)
        assert inline.popen.poll() is None, inline.log
    assert inline.stop() == 0, inline.log
    assert total(read_records(lab.state / "records")) == forwarded > 0


def test_inline_stops_as_its_peer_leaves(processes):
    lab = PrepaidLink(processes, 20)
    forwarded = 0
    for _ in range(5):
        inline = lab.start_inline()
        with Generator(lab.path) as generator:
            generator.ask("open", 200, 20)
            forwarded += generator.ask("total")[0]
            inline.popen.terminate()
        assert inline.popen.wait(60) == 0, inline.log
    assert total(read_records(lab.state / "records")) == forwarded > 0
