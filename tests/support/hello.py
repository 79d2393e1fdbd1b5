"""TLS hellos, and QUIC Initials that carry them."""
import hmac
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

V1, V2 = 1, 0x6B3343CF
SALTS = {V1: "38762cf7f55934b34d179ae6a4c80cadccbb7f0a", V2: "0dede3def700a6db819381be6e269dcbf9bd2ed9"}


def vector(width, data):
    return len(data).to_bytes(width, "big") + data


def client_hello(name, padding=0):
    """The padding comes before the name, as a large key share does."""
    extensions = b"\0\x15" + vector(2, bytes(padding)) + b"\0\x2b" + vector(2, b"\x02\x03\x04")
    extensions += b"\0\0" + vector(2, vector(2, b"\0" + vector(2, name.encode())))
    return b"\x01" + vector(
        3, b"\x03\x03" + bytes(range(32)) + b"\0" + vector(2, b"\x13\x01") + b"\x01\0" + vector(2, extensions)
    )


def records(hello, size=16384):
    return b"".join(b"\x16\x03\x01" + vector(2, hello[at : at + size]) for at in range(0, len(hello), size))


def expand(secret, label, length):
    info = struct.pack("!H", length) + vector(1, b"tls13 " + label.encode()) + b"\0\x01"
    return hmac.digest(secret, info, "sha256")[:length]


def crypto_frame(offset, data):
    return b"\x06" + struct.pack("!HH", 0x4000 | offset, 0x4000 | len(data)) + data


def initial(frames, number=0, version=V1, first_id=b"12345678", destination_id=None):
    secret = expand(hmac.digest(bytes.fromhex(SALTS[version]), first_id, "sha256"), "client in", 32)
    label = "quicv2" if version == V2 else "quic"
    frames = frames.ljust(1180, b"\0")
    header = bytes([0xD1 if version == V2 else 0xC1]) + struct.pack("!I", version)
    header += vector(1, destination_id or first_id) + b"\0\0" + struct.pack("!HH", 0x4000 | len(frames) + 18, number)
    nonce = (int.from_bytes(expand(secret, label + " iv", 12), "big") ^ number).to_bytes(12, "big")
    sealed = AESGCM(expand(secret, label + " key", 16)).encrypt(nonce, frames, header)
    mask = Cipher(algorithms.AES(expand(secret, label + " hp", 16)), modes.ECB()).encryptor().update(sealed[2:18])
    return (
        bytes([header[0] ^ mask[0] & 15]) + header[1:-2] + bytes([header[-2] ^ mask[1], header[-1] ^ mask[2]]) + sealed
    )
