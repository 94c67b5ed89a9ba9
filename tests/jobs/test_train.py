import itertools
import re
from collections import Counter

import numpy as np
import pytest
from synthetic import make_run

from peplik.conf._presets import resolve
from peplik.jobs import Compute, Settings
from peplik.jobs._cli import main
from peplik.jobs._runtime import connect
from peplik.jobs._stages._training import Problem, fit_parameters
from peplik.pipeline._io import save_arrays
from peplik.pipeline._likelihood import Anchor, Examples, collect, first_guess, load_model
from peplik.pipeline._likelihood._model import likelihood_json, shipped_model
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import theoretical_spectra
from peplik.pipeline._spectra import clean_observed, read_spectra


def trained(run, out, *flags):
    assert main(["train", str(run.spectra), "--out", str(out), *flags]) == 0
    return load_model(out)


@pytest.mark.parametrize("labelled", [True, False])
def test_training_recovers_the_model_that_made_the_spectra(tmp_path, labelled):
    run = make_run(tmp_path, spectra=500, preset="hcd")
    flags = ["--preset", "hcd"]
    if not labelled:
        run.spectra.write_text(re.sub(r"SEQ=.*\n", "", run.spectra.read_text()))
        flags += ["--fasta", str(run.fasta)]
    fit, truth = (
        trained(run, tmp_path / "model", *flags).for_charge(2),
        shipped_model("hcd").for_charge(2),
    )
    # Without labels the predictor is adapted too, which changes the scale that β multiplies.
    assert fit.beta == pytest.approx(truth.beta, rel=0.12 if labelled else 0.3)
    assert fit.beta != truth.beta
    assert fit.sigma.mean() == pytest.approx(truth.sigma.mean(), rel=0.15)
    assert not list(tmp_path.glob(".*"))


def test_the_model_is_the_same_from_any_number_of_workers(tmp_path):
    run = make_run(tmp_path, spectra=700)
    models = [
        trained(run, tmp_path / count, "--preset", "trap-cid", "--workers", count) for count in "12"
    ]
    assert likelihood_json(models[0]) == likelihood_json(models[1])


def examples(run, plan, rows):
    (batch,) = read_spectra(run.spectra, Counter())
    peptides = parse_peptidoforms([run.peptidoforms[row] for row in rows])
    theoretical = theoretical_spectra(
        peptides, np.array(run.charges)[rows], shipped_model(plan.preset).predictor, plan
    )
    spectra = clean_observed(batch.peaks.take(rows), plan)
    return Examples(spectra, theoretical, np.arange(len(rows)), np.full(len(rows), np.inf))


@pytest.mark.parametrize("preset", ["paper", "hcd"])
def test_statistics_add_and_the_likelihood_never_falls(tmp_path, preset):
    run, plan = make_run(tmp_path, spectra=60, preset=preset), resolve(Settings(), preset)
    start = first_guess(plan)
    whole, *halves = (examples(run, plan, np.arange(a, b)) for a, b in ((0, 60), (0, 25), (25, 60)))
    summed = collect(halves[0], start, plan).plus(collect(halves[1], start, plan))
    for added, direct in zip(summed, collect(whole, start, plan), strict=True):
        np.testing.assert_allclose(added, direct, atol=1e-8)

    save_arrays(tmp_path / "part", whole)
    with connect(Compute(workers=1), []) as workers:
        fit = fit_parameters(
            {0: Problem([tmp_path / "part"], Anchor(start, 2.0))}, plan, workers, 1e-4
        )[0]
    assert len(fit.history) > 3
    assert all(a <= b for a, b in itertools.pairwise(fit.history))
    at_the_end = collect(whole, fit.parameters, plan)
    assert abs(at_the_end.gradient[0] / at_the_end.information[0, 0]) < 0.05


def test_a_scarce_charge_borrows_and_says_so(tmp_path, capsys):
    run = make_run(tmp_path, spectra=60, charges=(2,))
    assert list(trained(run, tmp_path / "model", "--preset", "trap-cid").parameters) == [2]
    assert (
        "Charge 3+ has too few spectra (0), so it borrows the parameters of 2+"
        in capsys.readouterr().err
    )


def test_the_predictor_can_be_fitted_too(tmp_path):
    run = make_run(tmp_path, spectra=150, preset="trap-cid")
    model = trained(
        run, tmp_path / "model", "--preset", "qtof", "--fragment-tol", "0.5Da", "--fit-predictor"
    )
    assert not np.array_equal(model.predictor.weights, shipped_model("qtof").predictor.weights)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: re.sub(r"SEQ=.*\n", "", text), "no usable labels (30 spectra with no label"),
        (
            lambda text: text.replace("SEQ=", "SEQ=[Rust]-"),
            "30 spectra whose label is not readable",
        ),
        (
            lambda text: text.replace("SEQ=", "SEQ=A"),
            "30 spectra whose label does not fit the precursor",
        ),
        (
            lambda text: "END IONS".join(text.split("END IONS")[:5]) + "END IONS\n",
            "too few usable spectra",
        ),
    ],
)
def test_unusable_labels_get_a_message_and_no_model(tmp_path, capsys, edit, cause):
    run = make_run(tmp_path, spectra=30)
    run.spectra.write_text(edit(run.spectra.read_text()))
    assert (
        main(["train", str(run.spectra), "--preset", "trap-cid", "--out", str(tmp_path / "model")])
        == 2
    )
    message = capsys.readouterr().err
    assert "run.mgf" in message
    assert cause in message
    assert not (tmp_path / "model").exists()
