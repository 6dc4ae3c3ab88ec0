"""What is known of one night."""

from __future__ import annotations

from dataclasses import dataclass, field

STATUS = {
    **{"passed": 0, "skipped": 0, "left out": 0, "failed": 1, "bad input": 2},
    **{"rig fault": 3, "unsafe rig": 3, "inconclusive": 3, "error": 3},
}
THE_NIGHT = "The night"
"""Stands for the rig in a remark about the whole night."""
JUDGED = ("passed", "failed", "inconclusive")


@dataclass(frozen=True)
class CheckFigures:
    """The figures of one verdict, as the history keeps them."""

    name: str
    """With a number, where a test makes the same check again."""
    outcome: str
    unit: str
    worst_error: float | None = None
    limit: float | None = None
    margin: float | None = None
    mean_error: float | None = None
    source: str = ""


@dataclass(frozen=True)
class Result:
    """One attempt at one test."""

    rig: str
    """Its label, which marks a virtual rig."""
    test: str
    outcome: str
    attempt: int = 1
    message: str = ""
    duration_s: float = 0.0
    firmware: str | None = None
    checks: tuple[CheckFigures, ...] = ()

    @property
    def title(self) -> str:
        return title_of(self.rig, self.test)


@dataclass(frozen=True)
class Remark:
    """Something that befell a rig outside any test."""

    rig: str
    outcome: str | None
    """None if it does not bear on the exit status."""
    text: str


@dataclass
class Night:
    """A night's results and remarks."""

    name: str
    options: str = ""
    status: int | None = None
    """None while it runs, and for ever if it was killed."""
    results: list[Result] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def final(self) -> dict[tuple[str, str], Result]:
        """Each test's last result, by rig and test. A skipped retry leaves the fault standing."""
        counted = (r for r in self.results if r.attempt == 1 or r.outcome != "skipped")
        return {(r.rig, r.test): r for r in sorted(counted, key=lambda r: (r.rig, r.attempt))}

    def all_remarks(self) -> list[Remark]:
        """Its remarks, and an error if it has not ended."""
        unfinished = Remark(THE_NIGHT, "error", "it was killed, or is still running")
        return self.remarks + [unfinished] * (self.status is None)

    def firmware(self, rig: str) -> str:
        named = (r.firmware for r in self.results if r.rig == rig and r.firmware)
        return ", ".join(dict.fromkeys(named)) or "not stated"

    def exit_status(self) -> int:
        """The night's status: that of an unsafe rig, or else the lowest above 0."""
        outcomes = {result.outcome for result in self.final().values()}
        outcomes |= {remark.outcome for remark in self.remarks if remark.outcome}
        if "unsafe rig" in outcomes:
            return STATUS["unsafe rig"]
        return min({STATUS[outcome] for outcome in outcomes} - {0}, default=0)


def without_group(node_id: str) -> str:
    """A test's name as it is without xdist, which appends its group."""
    return node_id.rpartition("@")[0] if node_id.rfind("@") > node_id.rfind("]") else node_id


def title_of(rig: str, test: str) -> str:
    """A test's name without its file and its rig."""
    name = rig.removesuffix(" (virtual)")
    test = test.partition("::")[2].removeprefix("test_") or test
    return test.replace(f"[{name}]", "").replace(f"[{name}-", "[").replace(f"-{name}]", "]")
