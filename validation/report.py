"""Prints the table of one study as it goes, and ends with its verdict."""

import sys
from dataclasses import dataclass, field
from pathlib import Path

from validation.judge import Comparison, Estimate, compare_within


@dataclass
class Report:
    failures: list[str] = field(default_factory=list)
    checks: int = 0
    lines: list[str] = field(default_factory=list)

    def _print(self, line: str) -> None:
        self.lines.append(line)
        print(line, flush=True)

    def section(self, title: str) -> None:
        self._print(f"\n## {title}\n\n| case | measured | expected | |\n|---|---|---|---|")

    def add(self, found: Comparison, case: str = "") -> None:
        measured = f"{Estimate(found.value, found.error)}"
        if found.warned and not found.is_right:
            measured += f", warned of {found.warned:.1%}"
        label = f"{case}: {found.quantity}" if case else str(found.quantity)
        self.note(label, measured, f"{found.answer:.5g} ± {found.margin:.2g}", found.passed)

    def check(self, case: str, measured: Estimate, expected: float, allowed: float = 0.0) -> None:
        """Add a value that passes within `allowed`, or within four standard errors if it is not that sharp."""
        self.add(compare_within(case, measured, Estimate(expected), allowed))

    def note(self, case: str, measured: str, expected: str, passed: bool | None = None) -> None:
        """Add a row of words. It counts as a check unless `passed` is None."""
        self.checks += passed is not None
        if passed is not None and not passed:
            self.failures.append(case)
        self._print(f"| {case} | {measured} | {expected} | {'' if passed is None else 'pass' if passed else 'FAIL'} |")

    def finish(self, path: Path | None = None) -> None:
        self._print(f"\nVerdict: {self.checks - len(self.failures)} of {self.checks} checks pass.")
        if path:
            path.write_text("\n".join(self.lines).lstrip() + "\n", "utf-8")
        sys.exit(bool(self.failures))
