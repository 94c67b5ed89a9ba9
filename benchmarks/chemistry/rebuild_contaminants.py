"""Rebuild conf/contaminants.fasta from the public databases."""

import re
import textwrap
from pathlib import Path

from benchmarks.common import datasets

TABLE = Path(__file__).resolve().parents[2] / "conf" / "contaminants.fasta"
NOTICE = """\
; Common contaminants: skin, hair and wool, serum and milk, proteases, affinity reagents and latex.
; The sequences are those of UniProtKB/Swiss-Prot (The UniProt Consortium, CC BY 4.0), some as the
; Global Proteome Machine's common Repository of Adventitious Proteins (cRAP) gives them, which
; names entries without their accessions. Built by benchmarks/chemistry/rebuild_contaminants.py.
"""
# The keratins of skin and hair, but not those of inner epithelia, which cell lines make themselves.
HUMAN_GENES = re.compile(
    r"GN=(KRT(1|2|5|6[ABC]|9|10|14|16|17|3[124-8]|33[AB]|77|78|8[1-6])"
    r"|AMY1A|DCD|DSC1|DSG1|FLG2|HRNR|KPRP) "
)
# By the database that has them. cRAP's standards and molecular weight markers are left out.
FROM_BSA = "ALBU_BOVIN CASB_BOVIN LACB_BOVIN LALBA_BOVIN TRFE_BOVIN TRY1_BOVIN TRY2_BOVIN TRYP_PIG"
FROM_ECOLI = "AVID_CHICK NUCA_SERMA PRTK_TRIAL SAV1_STRVL STSP_STAAU"
FROM_CRAP = {
    "CAS1_BOVIN": "Alpha-S1-casein",
    "CAS2_BOVIN": "Alpha-S2-casein",
    "CASK_BOVIN": "Kappa-casein",
    "CTRA_BOVIN": "Chymotrypsinogen A",
    "CTRB_BOVIN": "Chymotrypsinogen B",
    "LYSC_CHICK": "Lysozyme C",
    "LYSC_LYSEN": "Lysyl endopeptidase (Lys-C)",
    "PEPA_BOVIN": "Pepsin A",
    "PEPA_PIG": "Pepsin A",
    "PEPB_PIG": "Pepsin B",
    "PEPC_PIG": "Gastricsin",
    "PLMP_GRIFR": "Peptidyl-Lys metalloendopeptidase (Lys-N)",
    "REF_HEVBR": "Rubber elongation factor",
    "SRPP_HEVBR": "Small rubber particle protein",
}
UNIPROT = re.compile(r"(?:^|sp\|)([A-Z]\d\w{3}\d)(?:\.\d)?\|(\w+)\s+(?:\(CONTAMINANT\) )?(.*)")


def uniprot_entries(path, is_wanted):
    for header, sequence in datasets.read_fasta(path):
        if (found := UNIPROT.search(header.lstrip(">"))) and is_wanted(found[2], header):
            description = re.split(r" - | \[Contains| PE=", found[3])[0].strip()
            yield f"contam_sp|{found[1]}|{found[2]} {description}", sequence


def crap_entries(path):
    for header, sequence in datasets.read_fasta(path):
        name = header.strip(">| ").rpartition("|")[2]
        if name in FROM_CRAP or name.endswith("_SHEEP"):
            description = FROM_CRAP.get(name, "Keratin or associated protein of wool")
            yield f"contam_sp|{name} {description}", sequence


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--out", type=Path, default=TABLE)
    given = parser.parse_args()
    folder, bsa = given.data / "fasta", datasets.load("bsa", given.data, given.work).fasta
    entries = [
        *uniprot_entries(folder / "human.fasta.gz", lambda _, header: HUMAN_GENES.search(header)),
        *uniprot_entries(bsa, lambda name, _: name in FROM_BSA.split()),
        *uniprot_entries(folder / "ecoli.fasta", lambda name, _: name in FROM_ECOLI.split()),
        *crap_entries(folder / "crap.fasta"),
    ]
    texts = (f">{header}\n{textwrap.fill(text, 100)}\n" for header, text in sorted(entries))
    given.out.write_text(NOTICE + "".join(texts), encoding="ascii")
