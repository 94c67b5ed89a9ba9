"""The command line of a benchmark."""

import argparse
from pathlib import Path


def parser_for(doc):
    """A parser whose `--help` shows the benchmark's whole docstring, which gives its method."""
    return argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def absolute(text):
    """A path that still holds when a peer is started in another folder."""
    return Path(text).resolve()
