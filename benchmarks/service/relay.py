"""A relay on loopback that makes the only broker of a cluster seem far away."""

import socket
import struct
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

_LONGEST_METADATA = 2**20


def distant(broker: str, seconds: float) -> str:
    """The address of a relay that delays all by so many `seconds`, each way."""
    host, port = broker.split(":")
    server = socket.create_server((host, 0), backlog=256)
    own_port = server.getsockname()[1]
    real, own = (host.encode() + struct.pack(">i", int(each)) for each in (port, own_port))

    def receive(source: socket.socket, frames: SimpleQueue[tuple[float, bytes]]) -> None:
        with suppress(OSError), source.makefile("rb") as stream:
            while size := stream.read(4):
                frame = stream.read(int.from_bytes(size))
                if len(frame) < _LONGEST_METADATA:
                    frame = frame.replace(real, own)  # The broker tells clients its address.
                frames.put((time.monotonic() + seconds, size + frame))
        frames.put((0, b""))

    def send(target: socket.socket, frames: SimpleQueue[tuple[float, bytes]]) -> None:
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for due, frame in iter(frames.get, (0, b"")):
                time.sleep(max(0, due - time.monotonic()))
                target.sendall(frame)
            target.shutdown(socket.SHUT_RDWR)

    def accept() -> None:
        while True:
            near, far = server.accept()[0], socket.create_connection((host, int(port)))
            for source, target in ((near, far), (far, near)):
                frames = SimpleQueue[tuple[float, bytes]]()
                threading.Thread(target=receive, args=(source, frames), daemon=True).start()
                threading.Thread(target=send, args=(target, frames), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return f"{host}:{own_port}"
