"""Proteins into peptides, and peptides as text.

In: FASTA files, the rules of digestion and modification, ProForma. Out: tables of distinct
peptides sorted by mass, `Peptides` arrays, ProForma.
"""

from peplik.pipeline._peptides._digestion import (
    cleavage_table,
    digest_proteins,
    digestion_of,
    merge_tables,
    row_range,
    take_rows,
    with_decoys,
)
from peplik.pipeline._peptides._fasta import fasta_spans, read_fasta
from peplik.pipeline._peptides._headers import is_contaminant_accession, is_decoy_accession
from peplik.pipeline._peptides._index_size import (
    BASE_MEMORY,
    BUILD_BYTES_PER_PEPTIDE,
    MIN_MEMORY,
    candidates_at,
    check_room,
    peptides_per_task,
    sample_database,
)
from peplik.pipeline._peptides._modified_forms import fixed_masses, spell_out, variations_of
from peplik.pipeline._peptides._proforma import (
    as_leucine,
    explain,
    format_peptidoforms,
    format_sequences,
    parse_peptidoforms,
    parse_readable,
    peptide_masses,
    residue_counts,
)
from peplik.pipeline._peptides._protein_store import (
    CONTAMINANTS,
    NAMES_FILE,
    Batch,
    ProteinStore,
    batch_table,
    reconcile,
)

__all__ = [
    "BASE_MEMORY",
    "BUILD_BYTES_PER_PEPTIDE",
    "CONTAMINANTS",
    "MIN_MEMORY",
    "NAMES_FILE",
    "Batch",
    "ProteinStore",
    "as_leucine",
    "batch_table",
    "candidates_at",
    "check_room",
    "cleavage_table",
    "digest_proteins",
    "digestion_of",
    "explain",
    "fasta_spans",
    "fixed_masses",
    "format_peptidoforms",
    "format_sequences",
    "is_contaminant_accession",
    "is_decoy_accession",
    "merge_tables",
    "parse_peptidoforms",
    "parse_readable",
    "peptide_masses",
    "peptides_per_task",
    "read_fasta",
    "reconcile",
    "residue_counts",
    "row_range",
    "sample_database",
    "spell_out",
    "take_rows",
    "variations_of",
    "with_decoys",
]
