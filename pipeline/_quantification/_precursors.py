"""The accepted PSMs that are quantified, and the measured precursors that all methods come to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import PROTON, Bools, Floats, Ints, offsets_of, owners
from peplik.pipeline._quantification._schemas import PEPTIDE_QUANTITY_SCHEMA
from peplik.pipeline._tables import accepted_at, floats

PSM_COLUMNS = [
    *("file", "spectrum_index", "component", "retention_time", "peptidoform", "sequence"),
    *("charge", "peptide_mass", "precursor_error_ppm", "proteins", "is_decoy", "q_value", "rank"),
]
PRECURSOR_COLUMNS = ["peptidoform", "charge", "sequence", "group"]
_CLEAR_PEP = 0.01

Channels = Sequence[str | None]  # None alone where there are no labels


class Remark(NamedTuple):
    """What a worker has to say of a file."""

    text: str  # follows the file's name
    is_warning: bool = False


def quantified_groups(proteins: pa.Table, fdr: float) -> pa.Table:
    """The accepted protein groups or, where too few exist for any to be, the clear ones."""
    accepted = proteins.filter(accepted_at(fdr))
    clear = (pc.field("pep") <= min(fdr, _CLEAR_PEP)) & ~pc.field("is_decoy")
    return (accepted if len(accepted) else proteins.filter(clear)).select(["proteins"])


def accepted_psms(psms: pa.Table, groups: pa.Table, fdr: float) -> pa.Table:
    """With the `mz` of each, and the row of its `group`: -1 if it is in none or in several."""
    psms = psms.filter(accepted_at(fdr) & (pc.field("rank") == 1))
    members = pc.list_flatten(groups["proteins"]).combine_chunks()
    member = pc.index_in(pc.list_flatten(psms["proteins"]), members).fill_null(-1).to_numpy()
    group = _list_owners(groups["proteins"])[member[member >= 0]]
    psm = _list_owners(psms["proteins"])[member >= 0]
    lowest, highest = np.full(len(psms), len(groups)), np.full(len(psms), -1)
    np.minimum.at(lowest, psm, group)
    np.maximum.at(highest, psm, group)
    mz = floats(psms, "peptide_mass") / psms["charge"].to_numpy() + PROTON
    psms = psms.drop_columns(["proteins", "is_decoy", "q_value", "rank", "peptide_mass"])
    psms = psms.append_column("mz", pa.array(mz))
    return psms.append_column("group", pa.array(np.where(lowest == highest, highest, -1)))


def precursor_keys(table: pa.Table) -> pa.Array:
    charges = table["charge"].cast(pa.string())
    return pc.binary_join_element_wise(table["peptidoform"], charges, "/").combine_chunks()


def ranks_of(texts: pa.Array) -> Ints:
    """Equal texts have one rank, from 0."""
    return np.asarray(pc.rank(texts, tiebreaker="dense").to_numpy(), np.int64) - 1


def with_matrix(table: pa.Table, name: str, values: Floats) -> pa.Table:
    """Add a column that has a value for each channel."""
    lists = pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), values.shape[1])
    return table.append_column(name, lists)


def matrix(table: pa.Table, name: str) -> Floats:
    values = np.array(pc.list_flatten(table[name]).to_numpy(), np.float64)
    return values.reshape(-1, table[name].type.list_size)


def measured(precursors: pa.Table, intensities: Floats, is_transferred: Bools) -> pa.Table:
    """One file's precursors in order of group. `intensities` is by channel, with NaN for none."""
    table = with_matrix(precursors.select(PRECURSOR_COLUMNS), "intensity", intensities)
    table = table.append_column("is_transferred", pa.array(is_transferred))
    return table.sort_by([(name, "ascending") for name in ("group", "peptidoform", "charge")])


def peptide_quantities(precursors: pa.Table, file: str, channels: Channels) -> pa.Table:
    columns = {name: precursors[name] for name in ("peptidoform", "charge", "is_transferred")}
    rows = by_channel(pa.table(columns), file, channels, intensity=matrix(precursors, "intensity"))
    return rows.select(PEPTIDE_QUANTITY_SCHEMA.names).cast(PEPTIDE_QUANTITY_SCHEMA)


def by_channel(table: pa.Table, file: str, channels: Channels, **values: np.ndarray) -> pa.Table:
    """Each row once for each channel, with the `values` there. NaN becomes null."""
    row, channel = np.divmod(np.arange(len(table) * len(channels)), len(channels))
    rows = table.take(row).append_column("file", pa.repeat(file, len(row)))
    rows = rows.append_column("channel", pa.array(channels, pa.string()).take(channel))
    for name, each in values.items():
        rows = rows.append_column(name, pa.array(each.ravel(), from_pandas=True))
    return rows


def _list_owners(lists: pa.ChunkedArray) -> Ints:
    return owners(offsets_of(pc.list_value_length(lists).fill_null(0).to_numpy()))
