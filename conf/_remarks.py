"""What a job has to say besides its tables: what it skipped, notes, and warnings."""

import dataclasses
from collections import Counter
from typing import Any, NamedTuple

from peplik.conf._flags import as_flags
from peplik.conf._log import log


class RunWarning(NamedTuple):
    """A sign that the result is probably wrong, or much poorer than it could be."""

    code: str
    message: str
    suggestion: str = ""  # flags to paste

    def __str__(self) -> str:
        return f"{self.message} Try: {self.suggestion}" if self.suggestion else self.message


class Choice(NamedTuple):
    """A setting that the data decided."""

    setting: str
    value: Any
    evidence: str


@dataclasses.dataclass
class Remarks:
    """Kept on the driver, for `run.json`. What is said twice is kept once."""

    skipped: Counter[str] = dataclasses.field(default_factory=Counter)
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[RunWarning] = dataclasses.field(default_factory=list)
    choices: list[Choice] = dataclasses.field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.info("%s", text)

    def warn(self, code: str, message: str, suggestion: str = "") -> None:
        """Warnings are logged last, where people look."""
        if (warning := RunWarning(code, message, suggestion)) not in self.warnings:
            self.warnings.append(warning)

    def choose(self, choice: Choice) -> None:
        self.choices.append(choice)
        log.info("Chose %s: %s.", as_flags({choice.setting: choice.value}), choice.evidence)

    def as_json(self) -> dict[str, Any]:
        return {
            "skipped": dict(sorted((+self.skipped).items())),
            "notes": self.notes,
            "warnings": [warning._asdict() for warning in self.warnings],
            "choices": [choice._asdict() for choice in self.choices],
        }
