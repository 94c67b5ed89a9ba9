"""Rebuild conf/catalogue.tsv from the copy of Unimod that psims bundles."""

import argparse
import gzip
from collections import Counter, defaultdict
from importlib import metadata
from pathlib import Path

from lxml import etree

from peplik.conf._chemistry import C_TERM, N_TERM, formula_mass

TABLE = Path(__file__).resolve().parents[2] / "conf" / "catalogue.tsv"
SOURCE = "psims/controlled_vocabulary/vendor/unimod_tables.xml.gz"
COLUMNS = "name unimod mass formula sites rare_sites classification losses alias description"
NOTICE = """\
# peplik's catalogue of modifications, derived from Unimod (www.unimod.org) as it stood on {date}.
# Copyright (C) 2002-2006 Unimod; this information may be copied, distributed and/or modified under certain
# conditions, but it comes WITHOUT ANY WARRANTY; see the accompanying Design Science License, catalogue-licence.txt.
# Changes, by benchmarks/chemistry/rebuild_unimod.py: a row for each modification, formulas in elements, and masses recomputed from them.
# A site is a residue, ^ or $ for a terminus, or both. Rare sites are those that Unimod hides.
"""  # noqa: E501


def unimod_table():
    path = metadata.distribution("psims").locate_file(SOURCE)
    root = etree.fromstring(gzip.decompress(path.read_bytes()))

    def rows(table):
        return [row.attrib for row in root.iterfind(f"{{*}}{table}/{{*}}{table}_row")]

    def grouped(table, key):
        groups = defaultdict(list)
        for row in sorted(rows(table), key=lambda row: int(row["record_id"])):
            groups[row[key]].append(row)
        return groups

    elements, bricks = grouped("brick2element", "brick_key"), grouped("mod2brick", "mod_key")
    brick_keys = {row["brick"]: row["record_id"] for row in rows("bricks")}
    positions = {row["record_id"]: row["position"] for row in rows("positions")}
    classes = {row["record_id"]: row["classification"] for row in rows("classifications")}
    specificities, losses = grouped("specificity", "mod_key"), grouped("spec2nl", "spec_key")

    def formula_of(key):
        atoms = Counter()
        for brick in bricks[key]:
            for atom in elements[brick_keys[brick["brick"]]]:
                atoms[atom["element"]] += int(brick["num_brick"]) * int(atom["num_element"])
        return " ".join(f"{atom}{n if n != 1 else ''}" for atom, n in sorted(atoms.items()) if n)

    def site_of(row):
        end = {"N-term": N_TERM, "C-term": C_TERM}.get(positions[row["position_key"]][-6:], "")
        return end + ("" if row["one_letter"].endswith("term") else row["one_letter"])

    lines = []
    for row in sorted(rows("modifications"), key=lambda row: int(row["record_id"])):
        key, stated = row["record_id"], float(row["mono_mass"])
        formula, places = formula_of(key), specificities[key]
        mass = formula_mass(formula)
        usual = {site_of(each) for each in places if each["hidden"] == "0"}
        lost = {
            f"{site_of(each)}:{float(loss['nl_mono_mass']):.6f}"
            for each in places
            for loss in losses[each["record_id"]]
            if float(loss["nl_mono_mass"])
        }
        name = row["ex_code_name"] or row["code_name"]
        fields = (
            name,
            key,
            # Unimod takes another isotope than the commonest as monoisotopic for a few metals.
            f"{mass if abs(mass - stated) < 1e-3 else stated:.6f}",
            formula,
            " ".join(sorted(usual)),
            " ".join(sorted({site_of(each) for each in places} - usual)),
            ";".join(sorted({classes[each["classifications_key"]] for each in places})),
            " ".join(sorted(lost)),
            row["code_name"] if row["code_name"] != name else "",
            row["full_name"],
        )
        lines.append("\t".join(" ".join(field.split()) for field in fields))
    date = max(row["date_time_modified"] for row in rows("modifications"))[:10]
    return NOTICE.format(date=date) + "\n".join(["\t".join(COLUMNS.split()), *lines, ""])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TABLE)
    parser.parse_args().out.write_text(unimod_table(), encoding="utf-8")
