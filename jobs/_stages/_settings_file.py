"""Stage: `settings.toml`, which repeats a job without `--auto`."""

import dataclasses
import json
import os
from pathlib import Path

from peplik.conf._config import CONFIG_VERSION
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._stages._diagnosis import MEASURED
from peplik.jobs._stages._planning import Job
from peplik.pipeline._io import atomic

_SINGLE_FILES = ("library", "model", "impurities")


def write_settings(folder: Path, job: Job, remarks: Remarks) -> None:
    """What was measured stays a comment: stating it would turn off the recalibration."""
    chosen = {each.setting: each for each in remarks.choices if each.setting not in MEASURED}
    values = {name: each.value for name, each in chosen.items()}
    settings = dataclasses.replace(job.settings, auto=False, model=None, impurities=None, **values)
    lines = [
        f"# peplik {job.command} --config settings.toml --out DIR",
        _line("version", CONFIG_VERSION),
    ]
    for role in dict.fromkeys(each.role for each in job.inputs):
        paths = [os.fspath(each.path) for each in job.inputs_of(role)]
        lines.append(_line(role, paths[0] if role in _SINGLE_FILES else paths))
    for name, value in vars(settings).items():
        if value != getattr(Settings, name):
            lines.append(
                _line(name, value) + (f"  # {chosen[name].evidence}" if name in chosen else "")
            )
    measured = [each for each in remarks.choices if each.setting in MEASURED]
    lines += ["# Measured in each search:"] * bool(measured)
    lines += [f"# {_line(name, value)}: {evidence}" for name, value, evidence in measured]
    with atomic(folder / "settings.toml") as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _line(name: str, value: object) -> str:
    # JSON's strings, numbers and lists are TOML's too.
    return f"{name.replace('_', '-')} = {json.dumps(value, ensure_ascii=False)}"
