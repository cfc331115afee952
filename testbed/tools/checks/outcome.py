"""A check's outcome, as a table for people and as JUnit XML for a CI server."""

from dataclasses import asdict, dataclass
from typing import Any
from xml.etree import ElementTree

from testbed.results.result import strict_json
from testbed.results.summary import Repeat
from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable
from testbed.tools.checks.verdicts import Verdict

_ROW = "{:<26}{:>14}{:>14}  {}"


@dataclass(frozen=True)
class Outcome:
    """What `check` found. It is true if it `passed`, and prints as a table.

    Attributes:
        source: the config or recording, as it was named.
        target: "twin", "twin-wire", "hardware" or "recording".
        seed: of the run; None for a recording.
        snapshots_sha256: as measured; None without captures.
        error: why the run broke off, which fails the check whatever the verdicts.
        doubts: for each `code`, the first `message`, the number of `captures` that have it, and
            the `first` and the `last` of them.
    """

    source: str
    target: str
    seed: int | None
    captures: int
    verdicts: tuple[Verdict, ...]
    snapshots_sha256: str | None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    doubts: tuple[Repeat, ...] = ()

    @property
    def passed(self) -> bool:
        return self.error is None and all(verdict.passed for verdict in self.verdicts)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return strict_json({"passed": self.passed} | asdict(self))

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        count = f"{self.captures:,} capture{'s' * (self.captures != 1)}"
        lines = wrapped(f"ristb check {self.source}: {self.target}{seed}, {count}", indent=2)
        lines += ["", _ROW.format("check", "measured", "limit", "verdict")]
        for verdict in self.verdicts:
            word = "ok" if verdict.passed else "FAILED"
            lines.append(_ROW.format(verdict.key, *_cells(verdict), word))
            lines += wrapped(f"    {verdict.note}", indent=4)
        lines += ["", f"snapshot hash {self.snapshots_sha256 or '-'}"]
        for doubt in self.doubts:
            share = f"{doubt.captures:,} of {count}"
            lines += wrapped(f"doubt {doubt.code}, in {share}: {doubt.message}", indent=2)
        for warning in self.warnings:
            lines += wrapped(f"warning: {warning}", indent=2)
        for line in (f"error: {self.error}" if self.error else "").splitlines():
            lines += wrapped(line, indent=2)
        met = f"{sum(verdict.passed for verdict in self.verdicts)} of {len(self.verdicts)}"
        broken = "the run broke off; " if self.error else ""
        lines.append(f"{'passed' if self.passed else 'FAILED'}: {broken}{met} limits met")
        return "\n".join(lines)


def _cells(verdict: Verdict) -> tuple[str, str]:
    """The measured value and the limit, with enough digits to tell them apart."""
    measured, limit = verdict.measured, verdict.limit
    if isinstance(measured, str) or isinstance(limit, str):
        return "-" if measured is None else f"{measured:.8}...", f"{limit:.8}..."
    if measured is None:
        return "-", f"{limit:.7g}"
    digits = next((n for n in range(3, 8) if f"{measured:.{n}g}" != f"{limit:.{n}g}"), 7)
    return f"{measured:.{digits}g}", f"{limit:.7g}"


def _xml_text(text: str) -> str:
    """XML has no way at all to hold most control characters, nor these two."""
    return printable(text).replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")


def junit_xml(outcome: Outcome, elapsed_s: float) -> bytes:
    """One test case for each limit, and one more, named "run", if the run broke off."""
    name = _xml_text(outcome.source)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"ristb check {name}",
        tests=str(len(outcome.verdicts) + bool(outcome.error)),
        failures=str(sum(not verdict.passed for verdict in outcome.verdicts)),
        errors=str(int(bool(outcome.error))),
        skipped="0",
        time=f"{elapsed_s:.3f}",
    )

    def add_case(key: str, problem: str | None, text: str) -> None:
        classname = f"ristb.check.{name}"
        case = ElementTree.SubElement(suite, "testcase", classname=classname, name=key, time="0")
        if problem is not None:
            ElementTree.SubElement(case, problem, message=text, type=key).text = text
        # Servers show a case's own output more often than the suite's.
        output = [text, *(f"warning: {_xml_text(each)}" for each in outcome.warnings)]
        ElementTree.SubElement(case, "system-out").text = "\n".join(output)

    for verdict in outcome.verdicts:
        measured = "Not measured" if verdict.measured is None else f"Measured {verdict.measured}"
        text = f"{measured}; the limit is {verdict.limit}. {verdict.note}".strip()
        add_case(verdict.key, None if verdict.passed else "failure", text)
    if outcome.error:
        add_case("run", "error", _xml_text(outcome.error.replace("\n", " ")))
    table = "\n".join(map(_xml_text, str(outcome).split("\n")))
    ElementTree.SubElement(suite, "system-out").text = table
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
