"""A Gi link in network namespaces of its own: client, proxy and server."""
import ctypes
import os
import signal
import uuid

from tests.support.product import TOLLGATE, Processes, run, wait_for

HANDSETS = ["10.64.0.1", "10.64.0.2", "10.64.0.3", "10.64.0.4"]
GATEWAY = "192.0.2.1"
RADIUS_SERVER = "192.0.2.2"
PORTAL, MMSC, GAMES, WEB, MEDIA, WAP_GATEWAY = (f"198.51.100.{n}" for n in (10, 20, 30, 40, 50, 60))
HANDSET_V6, WEB_V6 = "2001:db8:1::1", "2001:db8:ff::40"
NEW_NETWORK = 0x40000000
OFFLOADS_OFF = "tx off tso off gso off gro off txvlan off rxvlan off".split()


def why_no_namespaces():
    if os.geteuid():
        return "network namespaces need root"
    result = run("unshare", "--net", "ip", "link", "add", "v0", "type", "veth", "peer", "name", "v1", status=None)
    return f"no network namespaces with veth: {result.stderr.strip()}" if result.returncode else None


def leave_the_network():
    """Moves this thread, and what it starts, into a network namespace with nothing but loopback."""
    assert ctypes.CDLL(None).unshare(NEW_NETWORK) == 0
    run("ip", "link", "set", "lo", "up")


class Link(Processes):
    """With `direct`, client and server share one veth pair and there is no proxy."""

    def __init__(self, directory, direct=False, offloads=False):
        super().__init__(directory)
        tag = uuid.uuid4().hex[:8]
        self.client, self.proxy, self.server = (f"tollgate-{tag}-{role}" for role in ("client", "proxy", "server"))
        self.direct = direct
        self.offloads = offloads

    def __enter__(self):
        try:
            self.build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        super().__exit__()
        for namespace in (self.client, self.proxy, self.server):
            run("ip", "netns", "delete", namespace, status=None)

    def build(self):
        for namespace in (self.client, self.proxy, self.server):
            run("ip", "netns", "add", namespace)
            self.run(namespace, "ip", "link", "set", "lo", "up")
        pairs = (
            [((self.client, "eth0"), (self.server, "eth0"))]
            if self.direct
            else [((self.client, "eth0"), (self.proxy, "access")), ((self.server, "eth0"), (self.proxy, "network"))]
        )
        for near, far in pairs:
            run("ip", "link", "add", near[1], "netns", near[0], "type", "veth", "peer", "name", far[1], "netns", far[0])
            for namespace, name in (near, far):
                # No link-local address, so that a host says nothing unless a test makes it.
                self.run(namespace, "ip", "link", "set", name, "addrgenmode", "none", "up")
                if not self.offloads:
                    self.run(namespace, "ethtool", "-K", name, *OFFLOADS_OFF)
        self.address(self.client, [*HANDSETS, GATEWAY])
        self.address(self.server, [WEB, PORTAL, MMSC, GAMES, MEDIA, WAP_GATEWAY, RADIUS_SERVER])

    def address(self, namespace, addresses):
        lines = [f"address add {address} dev eth0" for address in addresses]
        lines.append(f"route add default dev eth0 src {addresses[0]}")
        self.run(namespace, "ip", "-batch", "-", input="\n".join(lines) + "\n")

    def add_ipv6(self):
        for namespace, address in ((self.client, HANDSET_V6), (self.server, WEB_V6)):
            self.run(namespace, "ip", "address", "add", f"{address}/32", "dev", "eth0", "nodad")

    def run(self, namespace, *command, **options):
        return run("ip", "netns", "exec", namespace, *command, **options)

    def start_in(self, namespace, *command, **options):
        return self.start("ip", "netns", "exec", namespace, *command, **options)

    def wait_for_port(self, namespace, port):
        wait_for(lambda: self.run(namespace, "ss", "-Hlntu", f"sport = :{port}").stdout, f"port {port}")

    def start_inline(self, *arguments):
        return self.start_in(
            self.proxy, TOLLGATE, "inline", "--access", "access", "--network", "network", *arguments
        ).wait_for("ready\n")

    def start_iperf(self, port=5201):
        """It listens anew after each run and resets whoever comes just then, so runs in a row need a port each."""
        self.start_in(self.server, "iperf3", "--server", "--bind", WEB, "--port", port)
        self.wait_for_port(self.server, port)

    def start_capture(self, namespace, path, direction="inout", interface="eth0"):
        return self.start_in(
            namespace, "tcpdump", "-n", "-Z", "root", "-U", "-B", 131072, "-i", interface, "-Q", direction, "-w", path
        ).wait_for("listening on")

    @staticmethod
    def stop_capture(capture):
        capture.stop(signal.SIGINT)
        assert "\n0 packets dropped by kernel" in capture.log, capture.log
