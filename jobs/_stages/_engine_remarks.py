"""What is to be said of other engines' results, and which runs they can give no FDR."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from peplik.conf._remarks import Remarks

# Results look filtered when few best hits are decoys although many spectra have no hit.
_FILTERED_DECOY_SHARE, _FILTERED_COVERAGE = 0.06, 0.8
# With fewer best hits, a run may lack decoys, or look filtered, by chance.
_HITS_TO_MISS_DECOYS, _HITS_TO_LOOK_FILTERED = 20, 100
_MAX_LOST_SHARE = 0.05
_NAMED_RUNS = 5


def remark_on_file(name: str, seen: Mapping[str, Any], remarks: Remarks) -> None:
    counts = Counter[str](seen["counts"])
    for note in seen["notes"]:
        remarks.note(f"{name}: {note}.")
    lost = seen["skipped"].get("candidates whose spectrum was not found", 0)
    rate = counts["paired"] / (counts["paired"] + lost)
    how = "; ".join(seen["pairings"])
    remarks.note(f"{name}: {rate:.1%} of its candidates matched their spectra ({how}).")
    if rate < 1 - _MAX_LOST_SHARE:
        remarks.warn(
            "unpaired_results",
            f"{name}: the spectra of {lost:,} candidates are missing, were skipped or have another "
            "precursor. Check that these are the spectrum files that the engine searched.",
        )
    if others := seen["other_runs"]:
        shown = ", ".join(f"'{run[-100:]}'" for run in others[:_NAMED_RUNS])
        remarks.note(f"{name}: runs that are none of the spectrum files: {len(others)} ({shown}).")
    if beside := counts["paired"] - counts["selected"]:
        remarks.note(f"{name}: {beside:,} candidates are not of their spectrum's own precursor.")
    if unusable := counts["unusable"]:
        text = f"{name}: {unusable:,} of {counts['listed']:,} candidates cannot be used. "
        if unusable > _MAX_LOST_SHARE * counts["listed"]:
            remarks.warn("unusable_results", f"{text}{seen['example']}.")
        else:
            remarks.note(f"{text}{seen['example']}.")
    _remark_on_decoys(name, counts, remarks)


def _remark_on_decoys(name: str, counts: Counter[str], remarks: Remarks) -> None:
    disagree = f"{name}: labels and accessions disagree:"
    if count := counts["targets of decoy proteins"]:
        text = f"{disagree} {count:,} candidates are labelled targets but have decoys' accessions."
        if counts["labelled decoys"]:
            remarks.warn("decoy_labels", f"{text} The label decides: they count as targets.")
        else:
            remarks.note(f"{text} Since the file labels no decoys, they count as decoys.")
    if count := counts["decoys of target proteins"]:
        text = (
            f"{disagree} {count:,} candidates are labelled decoys but have unmarked accessions. "
            "The label decides: they count as decoys."
        )
        if count + counts["decoys without proteins"] < counts["labelled decoys"]:
            remarks.warn("decoy_labels", text)
        else:  # the engine marks none, or with a mark of its own
            remarks.note(text)
    if count := counts["decoys without proteins"]:
        remarks.note(f"{name}: {count:,} decoys have no protein, so each peptide stands for one.")


def unrated_files(
    files: Mapping[str, Mapping[str, Any]], remarks: Remarks
) -> tuple[str | None, frozenset[str]]:
    """Why no spectrum file can be given an FDR, or else the files that cannot."""
    listed = {name: seen for name, seen in files.items() if seen["candidates"]}
    for name in [name for name in files if name not in listed]:
        remarks.warn("unpaired_results", f"{name}: no result names its spectra.")
    reasons = {name: _why_no_fdr([seen], by_itself=True) for name, seen in listed.items()}
    rest = [name for name in listed if not reasons[name]]
    if reason := _why_no_fdr([listed[name] for name in rest], by_itself=False):
        reasons |= dict.fromkeys(rest, reason)
    unrated = {name: reason for name, reason in reasons.items() if reason}
    for name, reason in unrated.items():
        remarks.warn(
            "few_decoys",
            f"{name} has no q-values, and counts for no FDR: {reason}. "
            "Give the engine's unfiltered results, with targets and decoys.",
        )
    if len(unrated) == len(listed):
        return next(iter(unrated.values())), frozenset()
    return None, frozenset(unrated)


def _why_no_fdr(files: list[Mapping[str, Any]], by_itself: bool) -> str | None:
    """Judged by engine, since targets and decoys may come in separate results files."""
    engines: dict[str, Counter[str]] = defaultdict(Counter)
    for seen in files:
        for engine, counts in seen["engines"].items():
            engines[engine].update(counts)
    for engine, total in sorted(engines.items()):
        enough = (_HITS_TO_MISS_DECOYS, _HITS_TO_LOOK_FILTERED) if by_itself else (0, 0)
        if total["decoys"] in (0, total["candidates"]) and total["candidates"] >= enough[0]:
            return f"the results of {engine} list no {'targets' if total['decoys'] else 'decoys'}"
        share = total["best_decoys"] / max(total["best"], 1)
        coverage = sum(seen["listed"] for seen in files) / sum(seen["spectra"] for seen in files)
        few_decoys = share < _FILTERED_DECOY_SHARE and total["best"] >= enough[1]
        if few_decoys and coverage < _FILTERED_COVERAGE:
            return (
                f"the results of {engine} look already filtered: {share:.1%} of their best hits "
                f"are decoys, yet only {coverage:.0%} of the spectra have one"
            )
    return None
