"""Records examples/sample.pcap.gz from real clients and servers. As root: python3 -m tests.support.record_sample"""
import gzip
import pathlib
import tempfile
import time

from tests.support import peers
from tests.support.link import GAMES, HANDSETS, MMSC, PORTAL, Link
from tests.support.product import SAMPLE


def use_the_network(link):
    first, second, third, fourth = HANDSETS
    for number in range(1, 5):
        peers.radclient(link, number)
    peers.curl(link, first, "http://www.example.com/index.html", "http://www.example.com/chunked/news.html")
    peers.curl(link, first, "https://en.wikipedia.org/news.html")
    peers.curl(link, first, "http://portal.example.com/index.html", server=PORTAL)
    peers.curl(link, first, "http://games.example.com/level.bin", server=GAMES)
    peers.send_mms(link, first)
    peers.stream(link, 6, "udp")
    peers.curl(link, second, "http://mmsc.example.com/inbox.mms", server=MMSC)
    peers.fakewap(link, second, "http://wap.example.com/menu.txt")
    # The portal's name at somebody else's address: charged as Internet traffic, and flagged.
    peers.curl(link, second, "http://portal.example.com/news.html")
    peers.curl(link, third, "https://www.youtube.com/clip.bin")
    peers.curl(link, fourth, "https://portal.example.com/index.html", server=PORTAL)
    for number in range(1, 5):
        peers.radclient(link, number, "Stop")


def main():
    with tempfile.TemporaryDirectory() as scratch, Link(pathlib.Path(scratch), direct=True) as link:
        peers.start_nginx(
            link, {"index.html": 6000, "news.html": 24000, "level.bin": 30000, "clip.bin": 70000, "menu.txt": 600}
        )
        peers.start_kannel(link)
        peers.start_radius_sink(link)
        capture = link.start_capture(link.client, link.directory / "sample.pcap")
        use_the_network(link)
        time.sleep(1.5)
        link.stop_capture(capture)
        SAMPLE.write_bytes(gzip.compress((link.directory / "sample.pcap").read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
