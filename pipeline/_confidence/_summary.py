"""What a run found, for `run.json` and for the last lines of the log."""

import dataclasses
from typing import Any

from peplik.pipeline._confidence._score_counts import ScoreCounts

_LEVELS = {"1%": 0.01, "5%": 0.05}
_NOUNS = {"psms": "PSMs", "peptides": "peptides", "protein_groups": "protein groups"}


@dataclasses.dataclass(frozen=True)
class Summary:
    """The counts of a run's best hits, and of the PSMs, peptides and proteins accepted."""

    spectra_with_hit: int
    targets: int
    decoys: int
    # Targets by FDR ("1%", "5%") and then by level. Empty where q-values are withheld.
    accepted: dict[str, dict[str, int]]
    withheld: str | None

    @classmethod
    def of(
        cls, psms: ScoreCounts, peptides: ScoreCounts, proteins: ScoreCounts, withheld: str | None
    ) -> "Summary":
        counts = dict(zip(_NOUNS, (psms, peptides, proteins), strict=True))
        accepted = {
            label: {level: each.accepted(fdr) for level, each in counts.items()}
            for label, fdr in _LEVELS.items()
            if withheld is None
        }
        targets, decoys = int(psms.targets.sum()), int(psms.decoys.sum())
        return cls(targets + decoys, targets, decoys, accepted, withheld)

    def as_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def lines(self) -> list[str]:
        lines = [
            f"Spectra with a hit: {self.spectra_with_hit:,} "
            f"(targets {self.targets:,}, decoys {self.decoys:,})"
        ]
        if self.withheld is not None:
            return [*lines, f"No q-values or error probabilities: {self.withheld}"]
        for label, counts in self.accepted.items():
            found = ", ".join(f"{counts[level]:,} {noun}" for level, noun in _NOUNS.items())
            lines.append(f"At {label} FDR: {found}")
        strict, loose = self.accepted.values()
        short = [noun for level, noun in _NOUNS.items() if loose[level] and not strict[level]]
        if short:
            listed = " and ".join(filter(None, [", ".join(short[:-1]), short[-1]]))
            lines.append(
                f"Too few {listed} to reach 1% FDR, which takes 100 targets above the best decoy: "
                "use the count at 5%"
            )
        elif not loose["psms"]:
            lines.append(
                "Too few hits to reach 1% or even 5% FDR, which takes 20 targets above the best "
                "decoy. In a large run, check the database, tolerances and modifications"
            )
        return lines
