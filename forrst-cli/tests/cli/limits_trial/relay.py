"""Sends the file `input` over the channel. An empty line in it begins another connection."""

import os
import socket
import sys


def connect():
    channel = socket.socket(socket.AF_UNIX)
    channel.connect(os.environ["FORRST_CHANNEL"])
    return channel


with open("input", "rb") as file:
    content = file.read()

if content == b"an endless line":
    channel = connect()
    for _ in range(1024):
        channel.sendall(b"x" * (1 << 20))
elif content == b"silent connections":
    channels = [connect() for _ in range(257)]
    channels[0].recv(1)
else:
    for request in content.split(b"\n\n"):
        with connect() as channel:
            channel.sendall(request + b"\n")
            answer = next(it for it in channel.makefile() if not it.startswith('{"run"'))
            if answer.startswith('{"error"'):
                sys.exit(answer[:1000])
