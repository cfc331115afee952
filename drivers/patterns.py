"""How a surface's states are spelled in a command."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

States = NDArray[np.intp]


@dataclass(frozen=True)
class PatternFormat:
    """The order of the elements, and the spelling of their states.

    Attributes:
        encoding: "hex" digits, "bits" as 0 and 1, a "list" of decimal codes, or a binary "block".
        first_element: the corner, seen from the front, that is sent first.
        scan: whether "rows" or "columns" are sent one after another.
        bit_order: "msb" sends each code's highest bit first and fills bytes from their highest
            bit; "lsb" does both from the lowest. Zeros fill the last byte.
        codes: the device's code for each state, where it is not the state's number.
    """

    bits: int = 1
    encoding: str = "hex"
    first_element: str = "top-left"
    scan: str = "rows"
    bit_order: str = "msb"
    codes: tuple[int, ...] | None = None

    def encode(self, states: States) -> bytes:
        """From states (rows, columns), row 0 at the bottom. A block comes without its header."""
        vertical, horizontal = self.first_element.split("-")
        grid = states[:: -1 if vertical == "top" else 1, :: -1 if horizontal == "right" else 1]
        codes = (grid if self.scan == "rows" else grid.T).ravel()
        if self.codes is not None:
            codes = np.array(self.codes)[codes]
        if self.encoding == "list":
            return ",".join(map(str, codes.tolist())).encode()
        shifts = np.arange(self.bits)[:: -1 if self.bit_order == "msb" else 1]
        bits = (codes[:, None] >> shifts & 1).astype(np.uint8).ravel()
        if self.encoding == "bits":
            return (bits + ord("0")).tobytes()
        packed = np.packbits(bits, bitorder="big" if self.bit_order == "msb" else "little")
        return (
            packed.tobytes() if self.encoding == "block" else bytes(packed).hex().upper().encode()
        )

    def matches(self, reply: str, pattern: bytes) -> bool:
        """Whether a text reply spells the pattern, apart from quotes, signs, prefix and case."""
        text = reply.upper().translate(dict.fromkeys(b"\"' +"))
        for prefix in ("#H", "#B", "#0X", "0X"):
            text = text.removeprefix(prefix) if len(text) > len(pattern) else text
        return text == pattern.decode()
