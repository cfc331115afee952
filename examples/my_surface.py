"""A driver for a home-made one-bit surface that takes a line of bits over TCP and answers OK."""

import socket
import time

import numpy as np

from drivers import LinkError


class MySurface:
    def __init__(self, host, port=5000, settle_s=0.001):  # from [surface.options]; opens nothing
        self.address, self.settle_s, self.link = (host, port), settle_s, None

    def open(self):
        self.link = socket.create_connection(self.address, timeout=2)
        return {"identity": "my surface", "settle_s": self.settle_s}

    def set_profile(self, profile):
        """`profile` is [row, column], complex, with row 0 at the bottom."""
        bits = profile.real < 0  # the nearer of 0 and 180 degrees
        top_row_first = bits[::-1].ravel()
        self.link.sendall("".join("1" if bit else "0" for bit in top_row_first).encode() + b"\n")
        with self.link.makefile("rb") as replies:
            if replies.readline(80).strip() != b"OK":
                raise LinkError("the surface did not confirm its pattern; check its cable")
        time.sleep(self.settle_s)
        return np.where(bits, -1, 1)  # what was really applied

    def close(self):  # called in any state, also after a failed open
        if self.link is not None:
            self.link.close()
            self.link = None
