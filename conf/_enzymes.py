"""Where each protease cuts, from its name in any spelling or from a rule of the user's."""

import difflib
import functools
import re
from typing import NamedTuple

from peplik.conf._chemistry import ALPHABET
from peplik.conf._errors import InputError


class Enzyme(NamedTuple):
    """It cuts by the two residues beside a bond, or else wherever a match of `pattern` ends."""

    name: str
    after: str = ""
    before: str = ""
    not_before: str = ""
    pattern: str = ""

    @property
    def regex(self) -> str:
        """A regular expression whose matches end at the cuts."""
        blocked = f"(?![{self.not_before}])" * bool(self.not_before)
        after = f"(?<=[{self.after}]){blocked}" * bool(self.after)
        before = f"(?=[{self.before}])" * bool(self.before)
        return self.pattern or "|".join(filter(None, [after, before]))

    def cuts(self, left: str, right: str) -> bool:
        """Whether it cuts between two residues, where nothing is known of those around them."""
        if self.pattern:
            return any(found.end() == 1 for found in re.finditer(self.pattern, left + right))
        return (left in self.after and right not in self.not_before) or right in self.before


ENZYMES = {
    enzyme.name: enzyme
    for enzyme in (
        Enzyme("trypsin", after="KR", not_before="P"),
        Enzyme("trypsin/p", after="KR"),
        Enzyme("lys-c", after="K", not_before="P"),
        Enzyme("lys-c/p", after="K"),
        Enzyme("lys-n", before="K"),
        Enzyme("arg-c", after="R", not_before="P"),
        Enzyme("asp-n", before="D"),
        Enzyme("glu-c", after="DE", not_before="P"),
        Enzyme("chymotrypsin", after="FLWY", not_before="P"),
        Enzyme("pepsin", after="FL", not_before="P"),
        Enzyme("elastase", after="AILV", not_before="P"),
    )
}
_LYSARGINASE = Enzyme("lysarginase", before="KR")
_OTHER_NAMES = {
    "stricttrypsin": ENZYMES["trypsin/p"],
    "tryptic": ENZYMES["trypsin"],
    "v8": ENZYMES["glu-c"],
    "lysarginase": _LYSARGINASE,
    "trypn": _LYSARGINASE,
}
_TANDEM_RULE = re.compile(r"([\[{])([A-Z]+)[\]}]\|([\[{])([A-Z]+)[\]}]", re.IGNORECASE)
_GROUP = r"\([^()]*\)|\[[^\]]*\]|\{[^}]*\}"
_MAX_RULE = 200


def _plain(name: str) -> str:
    return re.sub(r"^endoproteinase|[\W_]", "", name.lower().strip())


@functools.cache
def parse_enzyme(text: str, place: str = "--enzyme") -> tuple[Enzyme, ...]:
    """The enzymes of a text such as `Trypsin,LysC`. A protein is cut wherever any of them cuts."""
    parts = [part.strip() for part in re.findall(rf"(?:{_GROUP}|[^,;])+", text)]
    found = [enzyme for part in filter(None, parts) for enzyme in _enzymes_of(part, place)]
    if not found:
        raise InputError(f"{place}: the value is empty")
    return tuple(dict.fromkeys(found))


def _enzymes_of(text: str, place: str) -> list[Enzyme]:
    if re.search(r"[(\[{]", text):
        return [_custom(text, place)]
    if known := _named(text):
        return [known]
    # As in Trypsin+LysC, or Trypsin/Lys-C.
    several = [_named(part) for part in re.split(r"[+&]|/(?![pP]\b)| and ", text)]
    if all(several):
        return list(filter(None, several))
    if re.fullmatch(r"no(ne|enzyme)?|(un|non)specific(cleavage)?|semi.*", _plain(text)):
        specificity = "semi" if _plain(text).startswith("semi") else "none"
        raise InputError(f"{place}: {text!r} is no enzyme. Use --specificity {specificity}")
    names = [*ENZYMES, *(enzyme.name for enzyme in _from_pyteomics().values())]
    nearest = difflib.get_close_matches(text.lower(), names, n=1)
    raise InputError(
        f"{place}: {text!r} is not one of {', '.join(ENZYMES)}, nor another known enzyme or a "
        f"rule such as '[KR]|{{P}}'{f'; did you mean {nearest[0]}?' if nearest else ''}"
    )


def _named(text: str) -> Enzyme | None:
    name = _plain(text)
    own = {_plain(each): enzyme for each, enzyme in ENZYMES.items()} | _OTHER_NAMES
    if name in own:
        return own[name]
    # As in Trypsin/P, /P lifts the block by proline.
    if name.endswith("p") and (blocked := own.get(name[:-1])) and blocked.not_before:
        return blocked._replace(name=f"{blocked.name}/p", not_before="")
    return _from_pyteomics().get(name)


@functools.cache
def _from_pyteomics() -> dict[str, Enzyme]:
    """The rules of ExPASy's PeptideCutter and of the PSI-MS vocabulary, which wins."""
    from pyteomics.parser import expasy_rules, psims_rules

    return {
        _plain(name): Enzyme(name.lower().replace(" ", "-"), pattern=pattern)
        for name, pattern in (expasy_rules | psims_rules).items()
        if name != "trypsin_exception"
    }


def _custom(text: str, place: str) -> Enzyme:
    if rule := _TANDEM_RULE.fullmatch(text.replace(" ", "")):
        left, right = (_tandem_side(*rule.group(side, side + 1)) for side in (1, 3))
        if left == ALPHABET:
            return Enzyme(text, before=right)
        blocked = "".join(letter for letter in ALPHABET if letter not in right)
        return Enzyme(text, after=left, not_before=blocked)
    try:
        re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{place}: {text!r} is not a regular expression: {error}") from None
    # A site has a few residues, and repetition can make matching take for ever.
    if len(text) > _MAX_RULE or re.search(r"[*+]|,\d*\}", text):
        raise InputError(f"{place}: a rule has at most {_MAX_RULE} characters, and no * or +")
    if not re.search("[A-Z]", text):
        raise InputError(f"{place}: the rule {text!r} names no residue. Write them in capitals")
    return Enzyme(text, pattern=text)


def _tandem_side(bracket: str, letters: str) -> str:
    """X!Tandem's [KR] is either residue, {P} any but that one, and [X] any."""
    named = ALPHABET if "X" in letters.upper() else letters.upper()
    return "".join(letter for letter in ALPHABET if (letter in named) == (bracket == "["))
