"""What a run found, for `run.json` and for the last lines of the log."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._confidence._strata import HitKind, StrataCounts, Stratum, strata_of
from peplik.pipeline._tables import accepted_at

_LEVELS = {"1%": 0.01, "5%": 0.05}
_NOUNS = {"psms": "PSMs", "peptides": "peptides", "protein_groups": "protein groups"}
_CLEAR_PEP = 0.01
_NAMED_GROUPS = 10
_KINDS = {HitKind.FURTHER: "further peptides", HitKind.SHIFTED: "with a mass shift"}


class RatedCounts(NamedTuple):
    """The score histograms of one table, and the confidence curves that they give."""

    strata: StrataCounts
    curves: pa.Table

    def accepted(self, fdr: float, among: Callable[[Stratum], bool] = lambda _: True) -> int:
        """The number of targets with a q-value of `fdr` or less."""
        passes = self.curves["q_value"].to_numpy() <= fdr
        return sum(
            int(self.strata[stratum].targets[passes[rows]].sum())
            for stratum, rows in strata_of(self.curves)
            if among(stratum)
        )


@dataclasses.dataclass(frozen=True)
class Summary:
    """The counts of a run's best hits, and of the PSMs, peptides and proteins accepted."""

    spectra_with_hit: int
    # Of each spectrum's first peptide.
    targets: int
    decoys: int
    # Targets by FDR ("1%", "5%") and then by level. Empty where q-values are withheld.
    accepted: dict[str, dict[str, int]]
    withheld: str | None
    # By FDR, the accepted PSMs that are of each special kind, or from each database.
    accepted_among: dict[str, dict[str, int]]
    proteins_withheld: str | None
    # Where too few groups exist to reach the FDR, the best of those with a low `pep`.
    clear_groups: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls,
        psms: RatedCounts,
        peptides: RatedCounts,
        proteins: RatedCounts,
        withheld: str | None,
        proteins_withheld: str | None,
    ) -> "Summary":
        counts = dict(zip(_NOUNS, (psms, peptides, proteins), strict=True))
        levels = _LEVELS if withheld is None else {}
        accepted = {
            label: {level: each.accepted(fdr) for level, each in counts.items()}
            for label, fdr in levels.items()
        }
        among = {label: _accepted_among(psms, fdr) for label, fdr in levels.items()}
        first = [each for key, each in psms.strata.items() if HitKind.FURTHER not in key.kind]
        targets = sum(int(each.targets.sum()) for each in first)
        decoys = sum(int(each.decoys.sum()) for each in first)
        return cls(targets + decoys, targets, decoys, accepted, withheld, among, proteins_withheld)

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
            if among := self.accepted_among[label]:
                listed = ", ".join(f"{count:,} {name}" for name, count in among.items())
                lines.append(f"  Of those PSMs: {listed}")
        if self.proteins_withheld is not None:
            lines.append(f"No q-values for protein groups: {self.proteins_withheld}")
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
        if self.clear_groups:
            lines.append(f"These protein groups are clear all the same (pep <= {_CLEAR_PEP}):")
            lines += (f"  {group}" for group in self.clear_groups)
        return lines


def clear_groups(groups: pa.Table, fdr: float) -> list[str]:
    """A line on each of the best protein groups that are sure, if no group can pass `fdr`."""
    if len(groups.select(["q_value", "is_decoy"]).filter(accepted_at(fdr))):
        return []
    clear = groups.filter((pc.field("pep") <= _CLEAR_PEP) & ~pc.field("is_decoy"))
    lines = []
    for group in clear[:_NAMED_GROUPS].to_pylist():
        name = " ".join(filter(None, [group["proteins"][0], group["descriptions"][0]]))
        count = group["peptides"]
        facts = [f"{count:,} peptide{'s' * (count > 1)}"] if count else []
        facts += [f"{group['coverage']:.0%} covered"] if group["coverage"] else []
        name = "".join(letter if letter.isprintable() else " " for letter in name[:100])
        facts.append(f"pep {group['pep']:.1g}")
        lines.append(f"{name}: {', '.join(facts)}")
    more = len(clear) - len(lines)
    return [*lines, f"and {more:,} more in proteins.parquet"] if more else lines


def _accepted_among(psms: RatedCounts, fdr: float) -> dict[str, int]:
    tests: dict[str, Callable[[Stratum], bool]] = {}
    for kind, name in _KINDS.items():
        tests[name] = partial(lambda kind, stratum: kind in stratum.kind, kind)
    for database in sorted({stratum.database for stratum in psms.strata} - {""}):
        tests[f"from {database}"] = partial(lambda name, each: each.database == name, database)
    return {
        name: psms.accepted(fdr, test)
        for name, test in tests.items()
        if any(map(test, psms.strata))
    }
