"""Real clients and servers on a Link."""
import random
import sys

from tests.support.link import GATEWAY, MEDIA, MMSC, RADIUS_SERVER, WAP_GATEWAY, WEB
from tests.support.product import ROOT, run

MMS_TYPE = "application/vnd.wap.mms-message"
FAKEWAP = "/usr/lib/kannel/test/fakewap"

NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {
        listen 80; listen [::]:80; listen 443 ssl; listen [::]:8099;
        ssl_certificate server.pem; ssl_certificate_key server.pem;
        root www;
        location /chunked/ { ssi on; ssi_types *; alias www/; }
        location = /upload { return 201 "stored\\n"; }
        # An MMSC: it answers a POST with a stored confirmation, and serves a message to fetch.
        location = /mms { error_page 405 =200 /accepted.mms; return 405; }
        location ~ \\.mms$ { types {} default_type application/vnd.wap.mms-message; }
    }
}
"""

KANNEL = f"""
group = core
admin-port = 13000
admin-password = lab
admin-interface = 127.0.0.1
wapbox-port = 13002
wdp-interface-name = "{WAP_GATEWAY}"
box-allow-ip = "127.0.0.1"

group = wapbox
bearerbox-host = 127.0.0.1
"""


def mms_send_request(transaction, size=2000):
    headers = b"\x8c\x80\x98" + transaction + b"\x00\x8d\x90\x89\x01\x81\x97+447700900002/TYPE=PLMN\x00\x84\x83"
    return headers + b"Hello from the lab. " * (size // 20)


def mms_send_confirmation(transaction, status=0x80):
    return b"\x8c\x81\x98" + transaction + b"\x00\x8d\x90\x92" + bytes([status]) + b"\x8bmessage-1\x00"


def mms_retrieved():
    return b"\x8c\x84\x8d\x90\x8bmessage-0\x00\x85\x04\x69\x55\xb9\x00\x84\x83" + b"A reply. " * 300


def make_certificate(home, *options):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=example.com".split()
    run("openssl", *request, "-keyout", home / "key.pem", "-out", home / "certificate.pem", *options)


def start_nginx(link, sizes):
    """Serves files of these sizes, by name, from every server address."""
    home = link.directory / "nginx"
    (home / "www").mkdir(parents=True)
    for name, size in sizes.items():
        words = random.Random(name).choices([b"toll ", b"gate ", b"byte ", b"flow\n"], k=size // 5 + 1)
        (home / "www" / name).write_bytes(b"".join(words)[:size])
    (home / "www" / "accepted.mms").write_bytes(mms_send_confirmation(b"T1"))
    (home / "www" / "inbox.mms").write_bytes(mms_retrieved())
    make_certificate(home)
    (home / "server.pem").write_text((home / "key.pem").read_text() + (home / "certificate.pem").read_text())
    (home / "nginx.conf").write_text(NGINX)
    link.start_in(link.server, "nginx", "-p", home, "-e", "stderr", "-c", "nginx.conf")
    link.wait_for_port(link.server, 443)


def curl(link, handset, *arguments, server=WEB, **options):
    """Whatever host the URLs name, it connects to `server`."""
    target = f"[{server}]" if ":" in server else server
    return link.run(
        link.client,
        "curl",
        "-q",
        "-sSk",
        "--noproxy",
        "*",
        "--max-time",
        60,
        "--interface",
        handset,
        "--connect-to",
        f"::{target}:",
        *arguments,
        errors="replace",
        **options,
    )


def send_datagram(link, handset, server, port):
    script = f"import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(('{handset}', 0))"
    link.run(link.client, sys.executable, "-c", f"{script}; s.sendto(bytes(20), ('{server}', {port}))")


def send_mms(link, handset, *arguments, size=2000):
    message = link.directory / "message.mms"
    message.write_bytes(mms_send_request(b"T1", size))
    curl(
        link,
        handset,
        "-H",
        f"Content-Type: {MMS_TYPE}",
        "--data-binary",
        f"@{message}",
        *arguments,
        "http://mmsc.example.com/mms",
        server=MMSC,
    )


def start_kannel(link):
    configuration = link.directory / "kannel.conf"
    configuration.write_text(KANNEL)
    hosts = link.directory / "hosts"
    hosts.write_text(f"127.0.0.1 localhost {run('hostname').stdout}{MMSC} mmsc.example.com\n{WEB} wap.example.com\n")
    # `ip netns exec` gives each program a mount namespace of its own.
    with_hosts = ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts]
    link.start_in(link.server, *with_hosts, "bearerbox", configuration)
    link.wait_for_port(link.server, 13002)
    link.start_in(link.server, *with_hosts, "wapbox", configuration).wait_for("Connected to bearerbox")


def fakewap(link, handset, url, *options):
    return link.run(link.client, FAKEWAP, "-g", WAP_GATEWAY, "-I", handset, "-i", 0, *options, url, errors="replace")


def stream(link, seconds, transport, path="live"):
    """One ffmpeg sends a stream in real time from the first handset to another ffmpeg."""
    url = f"rtsp://{MEDIA}:554/{path}"
    ffmpeg = ["ffmpeg", "-nostdin", "-v", "error"]
    server = link.start_in(link.server, *ffmpeg, "-rtsp_flags", "listen", "-i", url, "-f", "null", "-")
    link.wait_for_port(link.server, 554)
    link.run(
        link.client,
        *ffmpeg,
        "-re",
        "-f",
        "lavfi",
        "-i",
        "sine=r=8000",
        "-re",
        "-f",
        "lavfi",
        "-i",
        "color=s=32x32:r=5",
        "-t",
        seconds,
        "-c:a",
        "pcm_mulaw",
        "-c:v",
        "mpeg4",
        "-rtsp_transport",
        transport,
        "-f",
        "rtsp",
        url,
    )
    server.popen.wait(30)
    return url


def start_radius_sink(link):
    link.start_in(link.server, sys.executable, ROOT / "tests" / "support" / "radius_sink.py", RADIUS_SERVER, "lab")
    link.wait_for_port(link.server, 1813)


def accounting_request(number, status="Start", **changes):
    """In radclient's syntax, for one of the lab's four subscribers."""
    attributes = {
        "Acct-Status-Type": status,
        "Acct-Session-Id": f'"lab-{number}"',
        "NAS-IP-Address": GATEWAY,
        "Framed-IP-Address": f"10.64.0.{number}",
        "Calling-Station-Id": f'"44770090000{number}"',
        "Called-Station-Id": '"internet"',
        "3GPP-IMSI": f'"00101000000000{number}"',
        "3GPP-Charging-ID": 1000 + number,
        "3GPP-GPRS-Negotiated-QoS-profile": '"08-4809000186A0000186A0"',
        "3GPP-SGSN-Address": "192.0.2.9",
        "3GPP-GGSN-Address": GATEWAY,
        "3GPP-Charging-Characteristics": '"0800"' if number == 3 else '"0400"',
        "3GPP-SGSN-MCC-MNC": '"00101"',
        "3GPP-RAT-Type": 6,
        **changes,
    }
    return "".join(f"{name} = {value}\n" for name, value in attributes.items() if value is not None)


def radclient(link, number, status="Start", **changes):
    request = accounting_request(number, status, **{"Packet-Src-IP-Address": GATEWAY, **changes})
    link.run(link.client, "radclient", RADIUS_SERVER, "acct", "lab", input=request)
