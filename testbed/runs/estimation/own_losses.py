"""Saying why a user's class lost fixes, where a table would only count them."""

from collections.abc import Iterator

from testbed.text.terminal import printable


class Losses:
    """For each class, the number of its lost fixes and the first reason given for one."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._reasons: dict[str, str] = {}

    def add(self, name: str, status: str, warnings: str) -> None:
        if status == "no_fix":
            self._counts[name] = self._counts.get(name, 0) + 1
            if warnings:
                self._reasons.setdefault(name, warnings)

    def notices(self) -> Iterator[str]:
        for name, reason in self._reasons.items():
            count = self._counts[name]
            lost = "1 fix:" if count == 1 else f"{count:,} fixes. The first:"
            yield printable(f"{name} lost {lost} {reason}")
