"""Small spectrum files in every format, and a plain view of what is read from them."""

import base64
import itertools
import zlib
from collections import Counter

import numpy as np

from peplik.pipeline._spectra import read_spectra

PEAKS = [(150.25, 10.0), (300.5, 20.5), (450.75, 5.0)]
LINES = "".join(f"{mz} {intensity}\n" for mz, intensity in PEAKS)


BASICS = (
    "spectrum_index",
    "spectrum_id",
    "scan",
    "retention_time",
    "precursor_mz",
    "charges",
    "label",
)


def read(tmp_path, content, skipped=None, name="run 1.DAT", columns=BASICS):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return rows(path, skipped, columns)


def rows(path, skipped=None, columns=BASICS):
    return [
        row
        | {"peaks": list(zip(peaks.mz[a:b].tolist(), peaks.intensity[a:b].tolist(), strict=True))}
        for table, peaks in read_spectra(path, Counter() if skipped is None else skipped)
        for row, (a, b) in zip(
            table.select(columns).to_pylist(), itertools.pairwise(peaks.offsets), strict=True
        )
    ]


def mgf(header="PEPMASS=500.25\nCHARGE=2+", lines=LINES):
    return f"BEGIN IONS\n{header}\n{lines}END IONS\n"


def cv(number, value="", more=""):
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="" value="{value}" {more}/>\n'


def array(terms, data):
    binary = base64.b64encode(data).decode()
    return f"<binaryDataArray>{terms}<binary>{binary}</binary></binaryDataArray>\n"


ION = cv(1000744, 500.25) + cv(1000041, 2)
ARRAYS = array(
    cv(1000514) + cv(1000523) + cv(1000574), zlib.compress(np.array(PEAKS)[:, 0].tobytes())
) + array(cv(1000515) + cv(1000521) + cv(1000576), np.array(PEAKS, "<f4")[:, 1].tobytes())


def spectrum(terms=None, ion=ION, activation="", arrays=ARRAYS, name="scan=7"):
    minutes = cv(1000016, 1.5, 'unitAccession="UO:0000031"')
    return (
        f'<spectrum id="{name}" defaultArrayLength="3">{cv(1000511, 2) if terms is None else terms}'
        f"<scanList><scan>{minutes}</scan></scanList><precursorList><precursor>"
        f"<isolationWindow>{cv(1000827, 500.5)}</isolationWindow>"
        f"<selectedIonList><selectedIon>{ion}</selectedIon></selectedIonList>"
        f"<activation>{activation}</activation></precursor></precursorList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def mzml(*spectra, header=""):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">\n'
        f"{header}<run><spectrumList>{''.join(spectra)}</spectrumList></run></mzML>\n"
    )


def measured(level, number, seconds, mz, intensity, terms="", precursor=""):
    """An mzML scan of any level with these peaks."""
    arrays = array(cv(1000514) + cv(1000523) + cv(1000576), np.asarray(mz, "<f8").tobytes())
    arrays += array(cv(1000515) + cv(1000521) + cv(1000576), np.asarray(intensity, "<f4").tobytes())
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="{len(mz)}">{cv(1000511, level)}{terms}'
        f"<scanList><scan>{cv(1000016, seconds)}</scan></scanList>{precursor}{arrays}</spectrum>\n"
    )


def isolation(mz, charge=2, width=2.0, parent=""):
    window = cv(1000827, mz) + cv(1000828, width / 2) + cv(1000829, width / 2)
    reference = f' spectrumRef="{parent}"' if parent else ""
    return (
        f"<precursor{reference}><isolationWindow>{window}</isolationWindow>"
        f"<selectedIon>{cv(1000744, mz)}{cv(1000041, charge)}</selectedIon></precursor>"
    )


def mzxml_scan(number=7, level=2, inner="", more="", precursor='precursorCharge="2"'):
    peaks = base64.b64encode(np.array(PEAKS, ">f4").tobytes()).decode()
    return (
        f'<scan num="{number}" msLevel="{level}" peaksCount="3" retentionTime="PT1M30S" {more}>\n'
        f"<precursorMz {precursor}>500.25</precursorMz>\n"
        f'<peaks precision="32">{peaks}</peaks>{inner}</scan>\n'
    )


def mzxml(*scans):
    return f"<mzXML><msRun>{''.join(scans)}</msRun></mzXML>\n"


FORMATS = {
    "mgf": mgf("TITLE=µ\nPEPMASS=500.25\nCHARGE=2+") * 3,
    "ms2": "H\tµ\n" + f"S\t7\t7\t500.25\nZ\t2\t999.49\n{LINES}" * 3,
    "dta": f"999.492724 2\n{LINES}\n" * 3,
    "mzml": mzml(*[spectrum(name="µ")] * 3),
    "mzxml": mzxml(*[mzxml_scan()] * 3),
}

# With what only some files have: other levels, filters, windows, and vendors' titles and keys
_FILTER = "FTMS + p NSI cv=-45.00 d Full ms2 500.60@hcd30.00"
ANNOTATED = {
    "mgf": mgf("MSLEVEL=1\nRTINMINUTES=1.5")
    + mgf("TITLE=Locus:1.1.1.15.2 Elution: 1.5 min\nSCANS[0]=7\nPEPMASS=500.25 9 2+")
    + mgf(f"TITLE=1: Scan 8 {_FILTER}\nRTINSECONDS[0]=91-92\nPEPMASS=500.25"),
    "mzml": mzml(
        measured(1, 1, 10, *np.transpose(PEAKS), cv(1000128) + cv(1001581, -45)),
        measured(2, 2, 11, *np.transpose(PEAKS), cv(1000512, _FILTER), isolation(500.25)),
        measured(3, 3, 12, [126.1], [5], precursor=isolation(300.5, parent="scan=2")),
    ).replace(cv(1000576), ""),
    "mzxml": mzxml(
        mzxml_scan(1, 1, mzxml_scan(2, 2, mzxml_scan(3, 3), f'filterLine="{_FILTER}"')),
        mzxml_scan(4, more='compensationVoltage="-45"', precursor='windowWideness="2"'),
    ),
}
