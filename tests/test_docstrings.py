import dataclasses
import doctest
import inspect
import re

import pytest

from peplik import jobs

PUBLIC = {name: getattr(jobs, name) for name in jobs.__all__}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
DATACLASSES = [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)]


def sections_of(name):
    """The text under each heading of a NumPy-style docstring."""
    _, *rest = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(PUBLIC[name]))
    return dict(zip(rest[::2], rest[1::2], strict=True))


def entries_of(section):
    lines = re.findall(r"(?m)^(\w+(?:, \w+)*) : .+\n    \S", section)
    return [name for line in lines for name in line.split(", ")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_every_section(name):
    assert list(sections_of(name)) == ["Parameters", "Returns", "Raises", "Examples"]


@pytest.mark.parametrize("name", FUNCTIONS + DATACLASSES)
def test_every_parameter_is_described_in_order(name):
    sections = sections_of(name)
    described = entries_of(sections.get("Parameters") or sections["Attributes"])
    assert described == list(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    if name == "plot":
        pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(sections_of(name)["Examples"], {}, name, None, 0)
    assert any(example.want for example in test.examples)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
