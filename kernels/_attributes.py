"""The values of an attribute, for XML tags that `scan_tags` has found and checked."""

import numpy as np

from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._jit import kernel
from peplik.kernels._tags import _after_spaces, _find, _name


@kernel
def attribute_spans(text: Bytes, tags: Ints, names: Ints, spans: Ints) -> None:
    """Fill `spans` (names, tags, 2) with each value's start and end, where the tag has it.

    `tags` are the places of their `<`, and `names` the attributes' codes. The text ends in a zero.
    """
    for tag in range(len(tags)):
        at = _name(text, tags[tag] + 1)[1]
        while True:
            at = _after_spaces(text, at)
            code, end = _name(text, at)
            if end == at:
                break
            quote = _after_spaces(text, _after_spaces(text, end) + 1)
            at = _find(text, quote + 1, text[np.uint64(quote)])
            for name in range(len(names)):
                if names[name] == code:
                    spans[name, tag, 0], spans[name, tag, 1] = quote + 1, at
            at += 1
