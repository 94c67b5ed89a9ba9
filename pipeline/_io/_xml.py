"""Streaming XML that is safe on any file: no entities, no network, bounded depth and memory."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from lxml import etree

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_RECORD_BYTES, MAX_XML_DEPTH
from peplik.pipeline._io._text import Splice, read_chunks, read_head

Element: TypeAlias = etree._Element

_FEED_BYTES = 1 << 17  # the tree of one feed stays in the processor's cache
_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)*+<(?:[\w.-]+:)?([\w.-]+)",
    re.DOTALL,
)


def root_name(head: str) -> str | None:
    """The local name of the root element, given `read_head`'s text. None if it is not XML."""
    found = _ROOT.match(head)
    return found[1] if found else None


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def iter_elements(path: Path, *local_names: str, splice: Splice | None = None) -> Iterator[Element]:
    """Each element of these names, in any namespace, once it has closed.

    An element is whole until the next is asked for. Its ancestors keep their attributes, but all
    that lies outside the named elements is dropped, so name small ones and not their containers.
    """
    parser: Any = etree.XMLPullParser(
        events=("start", "end"),
        tag=[f"{{*}}{name}" for name in {checked_root(path), *local_names}],
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        huge_tree=True,  # lifts libxml2's 10 MB limit on a peak array; ours apply instead
        remove_comments=True,
        remove_pis=True,
        remove_blank_text=True,
        collect_ids=False,
    )
    too_deep = etree.XPath(f"boolean({'/*' * (MAX_XML_DEPTH + 1)})")
    root = None
    held = 0
    for piece in itertools.chain(_pieces(path, splice), [b""]):
        try:
            parser.feed(piece) if piece else parser.close()
        except etree.XMLSyntaxError as error:
            raise _syntax_error(path, error, at_end=not piece) from error
        events = list(parser.read_events())
        if root is None and events:
            root = events[0][1]
        if root is not None and too_deep(root):
            raise depth_error(path)
        held += len(piece)
        for event, element in events:
            if event == "end" and local_name(element) in local_names:
                held = 0
                yield element
        events.clear()
        if root is not None and _prune(root, local_names):
            held = 0
        if held > MAX_RECORD_BYTES:
            raise size_error(path)


def checked_root(path: Path) -> str:
    """The root's local name, once the text before it is known to declare no entity."""
    head = read_head(path)
    found = _ROOT.match(head)
    if "<!ENTITY" in (found[0] if found else head):
        raise InputError(f"{path}: declares XML entities, which peplik does not expand")
    if not found:
        raise InputError(f"{path}: this is not an XML file")
    return found[1]


def _pieces(path: Path, splice: Splice | None) -> Iterator[bytes]:
    chunks = read_chunks(path, splice)
    for chunk in itertools.chain([next(chunks).lstrip()], chunks):
        for start in range(0, len(chunk), _FEED_BYTES):
            yield chunk[start : start + _FEED_BYTES]


def _prune(element: Element, kept: tuple[str, ...]) -> bool:
    """Drop closed elements, down to the first that is wanted and may be open. True if any went."""
    dropped = False
    while len(element) and local_name(element) not in kept:
        dropped |= len(element) > 1
        del element[:-1]
        element = element[0]
        if not isinstance(element.tag, str):  # a reference to an entity of an external DTD
            break
    return dropped


def depth_error(path: Path) -> InputError:
    return InputError(f"{path}: XML is nested deeper than the limit of {MAX_XML_DEPTH} levels")


def size_error(path: Path) -> InputError:
    return InputError(
        f"{path}: an XML element is larger than the limit of {MAX_RECORD_BYTES >> 20} MB"
    )


def _syntax_error(path: Path, error: etree.XMLSyntaxError, at_end: bool) -> InputError:
    detail = re.sub(r",? line \d+, column \d+$", "", str(error.msg)).strip()
    if "depth" in detail:
        return depth_error(path)
    cause = "the file is cut short" if at_end else "the XML is damaged"
    return InputError(f"{path}, line {error.lineno}: {cause} ({detail})")
