"""Runs in pyopenms's environment: reporter intensities, or areas of given precursors, as JSON."""

import json
import sys
from pathlib import Path

import pyopenms as oms

METHODS = {
    "tmt10": oms.TMTTenPlexQuantitationMethod,
    "itraq8": oms.ItraqEightPlexQuantitationMethod,
}


def load(path):
    run = oms.MSExperiment()
    (oms.MascotGenericFile() if path.endswith(".mgf") else oms.MzMLFile()).load(path, run)
    return run


def reporters(path, kit, tolerance):
    """By the position of the MS2 spectrum in its file, the intensity of each channel."""
    run, found, method = load(path), oms.ConsensusMap(), METHODS[kit]()
    position = {spectrum.getNativeID(): number for number, spectrum in enumerate(run)}
    run.sortSpectra(True)
    extractor = oms.IsobaricChannelExtractor(method)
    settings = extractor.getParameters()
    settings.setValue("select_activation", "any")
    settings.setValue("min_precursor_intensity", 0.0)
    settings.setValue("reporter_mass_shift", float(tolerance))
    extractor.setParameters(settings)
    extractor.extractChannels(run, found)
    rows = {}
    for feature in found:
        key = "id_scan_id" if feature.metaValueExists("id_scan_id") else "scan_id"
        channels = sorted(feature.getFeatureList(), key=lambda each: each.getMapIndex())
        rows[position[feature.getMetaValue(key)]] = [each.getIntensity() for each in channels]
    return rows


def areas(path, psms, window):
    """A PSM is (peptide, charge, m/z, seconds), and `window` the whole width in ppm."""
    identifications, names = oms.PeptideIdentificationList(), {}
    for peptide, charge, mz, seconds in json.loads(Path(psms).read_text()):
        hit, identification = oms.PeptideHit(), oms.PeptideIdentification()
        sequence = oms.AASequence.fromString(peptide.replace("[", "(").replace("]", ")"))
        names[sequence.toString()] = peptide
        hit.setSequence(sequence)
        hit.setCharge(charge)
        identification.setHits([hit])
        identification.setMZ(mz)
        identification.setRT(seconds)
        identifications.push_back(identification)
    finder, features = oms.FeatureFinderIdentificationAlgorithm(), oms.FeatureMap()
    run = load(path)
    run.setSpectra([spectrum for spectrum in run if spectrum.getMSLevel() == 1])  # as its tool does
    finder.setMSData(run)
    settings = finder.getParameters()
    settings.setValue("extract:mz_window", float(window))
    finder.setParameters(settings)
    finder.run(identifications, [oms.ProteinIdentification()], features, oms.FeatureMap(), path)
    rows = []
    for feature in features:
        hit = feature.getPeptideIdentifications()[0].getHits()[0]
        rows.append([names[hit.getSequence().toString()], hit.getCharge(), feature.getIntensity()])
    return rows


if __name__ == "__main__":
    task, out, *arguments = sys.argv[1:]
    Path(out).write_text(json.dumps({"reporters": reporters, "areas": areas}[task](*arguments)))
