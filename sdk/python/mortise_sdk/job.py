"""What an admin can ask of a scheduled job, and what the job tells them."""

from dataclasses import dataclass, field
from typing import Literal

from ._records import Record, extension

Order = Literal["run", "dry-run", "approve"]
"""It comes with one run only, so work that takes several must remember it."""


@dataclass
class Line:
    """One change or problem. Give a user's id and not their name, since erasing them does not reach a report."""

    text: str
    user: str | None = None
    problem: bool = False


@dataclass(kw_only=True)
class Report:
    """What admins read in the console and the API. It may have 64 KiB as JSON, and must hold no secret."""

    summary: str = ""
    dry_run: bool = False
    """The changes were only planned."""
    in_progress: bool = False
    """Further runs will add to it."""
    offers_dry_run: bool = False
    """The job understands the order `dry-run`."""
    held: str | None = None
    """What the job will not do without the order `approve`."""
    counts: dict[str, int] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)


@dataclass
class Outcome(Record):
    next_run_in_seconds: int
    report: Report | None = extension("report")
    """Without one, the last report stays."""
