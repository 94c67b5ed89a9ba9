"""Install mokapot, Sage's core and pyopenms ahead of time, each in an environment of its own.

    python -m benchmarks environments --work WORK

Otherwise the first benchmark that needs one installs it. They are kept in WORK/venvs.
"""

import sys
from pathlib import Path

from benchmarks.common import measure
from benchmarks.common.arguments import absolute, parser_for

_SCRIPTS = Path(__file__).resolve().parent / "scripts"
_PACKAGES = {
    "mokapot": ("mokapot==0.10.0", "numpy<2", "pandas<2.2", "scikit-learn<1.6"),
    "sage": ("sagepy==0.4.6", "pandas", "tqdm"),
    "openms": ("pyopenms==3.6.0",),
}


def python(peer, work):
    folder = work / "venvs" / peer
    interpreter, stamp, wanted = folder / "bin/python", folder / "installed", _PACKAGES[peer]
    if not stamp.exists() or stamp.read_text() != " ".join(wanted):
        measure.run([sys.executable, "-m", "venv", folder])
        measure.run([interpreter, "-m", "pip", "install", *wanted])
        stamp.write_text(" ".join(wanted))
    return interpreter


def command(peer, work):
    """The words that start the peer's script in its environment."""
    return [python(peer, work), _SCRIPTS / f"run_{peer}.py"]


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--work", type=absolute, required=True, help="keeps the environments")
    work = parser.parse_args().work
    for peer in _PACKAGES:
        print(python(peer, work), flush=True)
