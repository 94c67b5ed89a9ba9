"""What a FASTA header says: whether it marks a decoy or a contaminant, its gene and its name."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_MARKS = "rev|reverse|reversed|decoy|xxx|rnd|random|randomi[sz]ed|shuffled?|scrambled"
_BEFORE, _AFTER = r"(?:^|[_.:|#-])", r"(?:[_.:|#-]|$)"
_DECOY = (
    rf"(?i)(?:^|\|)(?:##|(?:random|shuffled?)\d+_)|decoy"
    rf"|[_.:|#-](?:{_MARKS}){_AFTER}|^(?:{_MARKS})[_:|#-]"
)
# The Rev proteins of retroviruses, ribonuclease D, reverse transcriptase and gyrase are real. So
# are the reverse strand of a genome, its unplaced contigs and RepeatModeler's families.
_REAL_NAME = (
    r"(?:^|\|)REV_(?:HV[12]\w{1,2}|SIV\w{1,2}|FIV\w{0,2}|EIAV\w?|BIV\w{0,2}|CAEV\w?|VILV\w?"
    r"|OMVVS|JEMBR)$|(?:^|\|)RND_[A-Z][A-Z0-9]{4}$"
    r"|(?i:(?:^|\|)[hsf]iv[a-z0-9_-]{0,12}rev$|reverse[_-](?:transcriptase|gyrase)"
    r"|(?:strand|frame)[_:-]?\d?[_:-]rev(?:erse)?|rev(?:erse)?[_:-](?:strand|frame|comp|orf)"
    r"|[_.:-]rev(?:erse)?[_.:-]f?[0-3](?:[_.:|-]|$)|chr\w+?_random|rnd-\d+_family)"
)
_CONTAMINANT = rf"(?i){_BEFORE}(?:con__|cont_|contam(?:inant)?{_AFTER}|crap\d*[_|])"
# UniProt's and others' GN=, NCBI's [gene=], Ensembl's gene_symbol:, TAIR's Symbols:, and SGD's.
_GENE = re.compile(
    r"\b(?:GN|gene|gene_name)=([^\s\];]+)|\bgene_symbol:(\S+)|\bSymbols?: ([^\s,|]+)|^(\S+) SGDID:"
)
_DESCRIPTION = re.compile(
    r"\bdescription:(.+?)(?: \[Source:|$)|\[protein=([^\]]+)\]|SGDID:[^\"]*\"(.*)\""
    r"|^(.+?) OS=|^(?:OS|GN)=()"
)
_SCHEMES = {"uniprot": "name", "ncbi": "description"}
_MAX_HEADER = 2000


def is_decoy_accession(accessions: pa.Array) -> pa.BooleanArray:
    """Which accessions carry, in any field, one of the marks that tools give to decoys."""
    marked = pc.match_substring_regex(accessions, _DECOY).fill_null(False)
    unexplained = pc.replace_substring_regex(accessions.filter(marked), _REAL_NAME, "")
    return pc.replace_with_mask(marked, marked, pc.match_substring_regex(unexplained, _DECOY))


def is_contaminant_accession(accessions: pa.Array) -> pa.BooleanArray:
    """Which accessions carry a mark such as `CON__`, `Cont_` or `contam_`."""
    return pc.match_substring_regex(accessions, _CONTAMINANT).fill_null(False)


def gene_and_description(accession: str, rest: str) -> tuple[str | None, str | None]:
    """From the two parts of a header. An unknown scheme has all of `rest` as its description."""
    rest = " ".join(rest[:_MAX_HEADER].split())
    fields = accession.split("|")
    if fields[0].startswith("ENS") and len(fields) > 6:  # GENCODE
        return fields[6], rest or None
    gene, named = _GENE.search(rest), _DESCRIPTION.search(rest)
    description = named[named.lastindex or 0] if named else _by_scheme(accession, rest)
    return gene and gene[gene.lastindex or 0], description or None


def _by_scheme(accession: str, rest: str) -> str:
    from pyteomics import auxiliary, fasta

    for scheme, field in _SCHEMES.items():
        try:
            return str(fasta.parse(f"{accession} {rest}", scheme)[field])
        except auxiliary.PyteomicsError:
            continue
    return rest
