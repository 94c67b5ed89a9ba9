"""Reporter intensities beside OpenMS's isobaric channel extractor, from MS2 and from MS3.

    python -m benchmarks reporter_ions DATA --work WORK

Extraction does not depend on the peptide, so each file is searched against E. coli at `--fdr 1`,
which quantifies every spectrum whose best hit is a target. OpenMS gets the same window. Two values
agree if both are missing, or within 0.1% of each other. pyopenms's extractor takes no kit
of more than ten channels, so the 11-plex is compared on those ten.
"""

import numpy as np

from benchmarks.common import datasets, ours
from benchmarks.peers import openms
from peplik.pipeline._quantification import KITS

FILES = {
    "samples/isobaric/MS3_TMT11_Mouse_snip.mzML": "tmt10",
    "samples/isobaric/MS3_nonHierarchical.mzML.gz": "tmt10",
    "samples/isobaric/iTRAQCancer.mgf.gz": "itraq8",
    "runs/human_tmt/F13.mgf": "tmt10",
}


def main():
    options = datasets.parser(__doc__, runs=False).parse_args()
    print("| File | Kit | Spectra | Intensities | Agree | Only peplik | Only OpenMS |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, kit in FILES.items():
        path, fasta = options.data / name, options.data / "fasta/ecoli.fasta"
        search = ["search", path, "--fasta", fasta, "--quantify", kit, "--fdr", 1, "--no-refit"]
        table = ours.identify(search, options.work, options.cores).tables["psm_quantities"]
        count = len(KITS[kit].channels)
        own = table["intensity"].fill_null(0).to_numpy().reshape(-1, count)
        rows = openms.reporters(path, kit, KITS[kit].tolerance, options.work)
        spectra = table["spectrum_index"].to_pylist()[::count]
        theirs = np.array([rows.get(spectrum, [0] * count) for spectrum in spectra])
        agree = np.isclose(own, theirs, rtol=1e-3).mean()
        alone = f"{np.sum((own > 0) & (theirs == 0))} | {np.sum((own == 0) & (theirs > 0))}"
        counts = f"{len(own):,} | {np.count_nonzero(own):,}"
        print(f"| {path.name} | {kit} | {counts} | {agree:.2%} | {alone} |")
