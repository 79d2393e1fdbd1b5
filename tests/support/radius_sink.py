"""Acknowledges RADIUS accounting requests: radius_sink.py ADDRESS SECRET"""
import hashlib
import socket
import sys

with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
    server.bind((sys.argv[1], 1813))
    while True:
        request, sender = server.recvfrom(4096)
        header = bytes([5, request[1], 0, 20])
        server.sendto(header + hashlib.md5(header + request[4:20] + sys.argv[2].encode()).digest(), sender)
