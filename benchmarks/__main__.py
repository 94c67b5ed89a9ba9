"""List the benchmarks, or run one.

A benchmark is a module, in one of this package's folders, that defines `main()`. Its name is the
module's, and its summary the first line of its docstring. Both are read from the source, so that
listing imports nothing.
"""

import ast
import difflib
import importlib
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

COMMAND = "python -m benchmarks"
ROOT = Path(__file__).resolve().parent


class Benchmark(NamedTuple):
    folder: str
    name: str
    summary: str

    def run(self, arguments):
        """Its exit status, or None for success."""
        sys.argv = [f"{COMMAND} {self.name}", *arguments]
        return importlib.import_module(f"benchmarks.{self.folder}.{self.name}").main()


def find_benchmarks(root=ROOT):
    """Every benchmark by its name, in order of folder."""
    found = {}
    for path in sorted(root.glob("*/*.py")):
        tree = _parse(path)
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body):
            if path.stem in found:
                folders = f"{found[path.stem].folder}/ and {path.parent.name}/"
                raise SystemExit(f"{folders} both have a benchmark named {path.stem}")
            found[path.stem] = Benchmark(path.parent.name, path.stem, _summary(tree))
    return found


def _parse(path):
    return ast.parse(path.read_bytes(), path)


def _summary(tree):
    return (ast.get_docstring(tree) or "").partition("\n")[0]


def print_list(benchmarks):
    print(f"usage: {COMMAND} NAME [ARGUMENTS...]\n\nNAME --help gives its method and arguments.")
    width = max(map(len, benchmarks))
    for folder, members in itertools.groupby(benchmarks.values(), lambda each: each.folder):
        print(f"\n{folder}/")
        for each in members:
            print(f"  {each.name:{width}}  {each.summary}")


def main(arguments):
    benchmarks = find_benchmarks()
    if not arguments or arguments[0] in ("-h", "--help"):
        return print_list(benchmarks)
    name, *rest = arguments
    if name not in benchmarks:
        hint = "".join(f" Try {each}." for each in difflib.get_close_matches(name, benchmarks, 1))
        print(f"No benchmark is named {name}.{hint} `{COMMAND}` lists them.", file=sys.stderr)
        return 2
    return benchmarks[name].run(rest)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
