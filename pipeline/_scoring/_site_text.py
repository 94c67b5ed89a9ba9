"""ProForma as a list of sites, so that a tag can be put on one of them or read from it."""

import re
from typing import NamedTuple

_TAGS = r"(?:\[[^\]]*\])*"
_PARTS = re.compile(rf"((?:\{{[^}}]*\}})*)(?:({_TAGS})-)?((?:[A-Z]{_TAGS})+)(?:-({_TAGS}))?")
_RESIDUE = re.compile(rf"[A-Z]{_TAGS}")
_PLACED = re.compile(r"\[([^\]#]+)#\w+(?:\(([\d.]+)\))?\]")


class Group(NamedTuple):
    """The modifications of one kind on a peptide."""

    placed: list[int]  # their sites
    probabilities: dict[int, float]  # that each possible site has one; empty if that is not known


def split_sites(peptidoform: str) -> list[str]:
    """The N-terminus' tags, each residue with its own, the C-terminus', and last the labile ones.

    So the list is indexed as `kernels._shifted_ladders` numbers sites.
    """
    parts = _PARTS.fullmatch(peptidoform)
    assert parts, peptidoform
    labile, n_term, residues, c_term = parts.groups("")
    return [n_term, *_RESIDUE.findall(residues), c_term, labile]


def join_sites(sites: list[str]) -> str:
    n_term, *residues, c_term, labile = sites
    return labile + "-".join(filter(None, [n_term, "".join(residues), c_term]))


def with_groups(peptidoform: str, groups: list[Group], shift_site: int) -> str:
    """With a ProForma group for each modification, whose scores add up to 1.

    A modified site shows its whole probability. Each other site makes up what one of them lacks,
    or is split among several. A mass shift's tag, which is the last on `shift_site`, is in none.
    """
    sites = split_sites(peptidoform)
    order = sorted(site for group in groups for site in group.placed)
    labels = {site: f"#g{number}" for number, site in enumerate(order, 1)}
    others = []
    for placed, probabilities in groups:
        lacking = {site: 1 - probabilities.get(site, 1.0) for site in placed}
        for site in placed:
            score = f"({probabilities[site]:.3f})" if probabilities else ""
            end = sites[site].rindex("[") - 1 if site == shift_site else len(sites[site]) - 1
            sites[site] = sites[site][:end] + labels[site] + score + sites[site][end:]
        for site, left in probabilities.items():
            if site in lacking:
                continue
            nearest = sorted(placed, key=lambda other: abs(other - site))
            shares = {}
            for other in nearest:
                shares[other] = min(left, lacking[other])
                left, lacking[other] = left - shares[other], lacking[other] - shares[other]
            shown = [other for other in nearest if shares[other] >= 0.0005] or nearest[:1]
            others += [(site, f"[{labels[other]}({abs(shares[other]):.3f})]") for other in shown]
    for site, tag in others:
        sites[site] += tag
    return join_sites(sites)


def placed_sites(site_probabilities: str) -> list[tuple[int, str, float | None]]:
    """The site, the name and the probability of each variable modification."""
    return [
        (site, name, float(score) if score else None)
        for site, text in enumerate(split_sites(site_probabilities))
        if "#" in text
        for name, score in _PLACED.findall(text)
    ]
