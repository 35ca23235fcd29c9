"""A network link on loopback that can be cut. Like a real one, it delivers what it held once it is back."""

import socket
import threading
from contextlib import suppress


class Link:
    def __init__(self, port, target_port):
        self.cut_at = None  # the link goes down as a client sends these bytes
        self.up = threading.Event()
        self.up.set()
        self._target_port = target_port
        self._server = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.up.set()
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._target_port))
                for source, sink in ((near, far), (far, near)):
                    threading.Thread(
                        target=self._carry, args=(source, sink, source is near), daemon=True
                    ).start()

    def _carry(self, source, sink, from_client):
        with suppress(OSError):
            while data := source.recv(2**20):
                if from_client and self.cut_at and self.cut_at in data:
                    self.cut_at = None
                    self.up.clear()
                self.up.wait()
                sink.sendall(data)
        self.up.wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


def listener_behind_link(name, port, near, far, protocol="PLAINTEXT"):
    """Settings for a broker's second listener at `far`, which clients reach through a Link at `near`."""
    return {
        "listeners": f"{name}://127.0.0.1:{far}",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},{name}://127.0.0.1:{near}",
        "listener.security.protocol.map": f"CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,{name}:{protocol}",
    }
