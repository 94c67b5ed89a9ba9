"""Protein accessions, and which candidates are decoys."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import offsets_of, owners
from peplik.pipeline._candidates._results._engine_results import keep_items
from peplik.pipeline._peptides import is_decoy_accession


def label_decoys(proteins: pa.Array, stated: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each row's accessions, and whether it is a decoy by the file's word or by its proteins.

    A peptide of both a target and a decoy protein is a target, and keeps the targets alone.
    """
    coded = proteins.flatten().dictionary_encode()
    words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(coded.dictionary), max_splits=1)
    accessions = pc.list_element(words, 0)
    codes = coded.indices.to_numpy()
    named = pc.binary_length(accessions).to_numpy()[codes] > 0
    decoy = is_decoy_accession(accessions).to_numpy(zero_copy_only=False)[codes]
    owner = owners(offsets_of(pc.list_value_length(proteins).to_numpy()))
    has_decoy, has_target = (
        np.bincount(owner[kind], minlength=len(proteins)) > 0 for kind in (decoy, named & ~decoy)
    )
    is_decoy = np.where(has_decoy, ~has_target, stated.fill_null(False).to_numpy(False))
    kept = named & (is_decoy[owner] | ~decoy)
    return keep_items(proteins, accessions.take(codes), kept), pa.array(is_decoy)
