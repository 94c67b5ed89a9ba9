"""Spectral libraries: reading them, and making a decoy for each of their spectra."""

from peplik.pipeline._candidates._libraries._decoys import SearchLibrary, with_decoys
from peplik.pipeline._candidates._libraries._library import Library
from peplik.pipeline._candidates._libraries._read import read_library

__all__ = ["Library", "SearchLibrary", "read_library", "with_decoys"]
