import pytest

from peplik.conf._errors import InputError
from peplik.pipeline._io import _xml, iter_elements


def save(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "input.xml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_the_real_encoding_wins_over_the_declared_one(tmp_path, encoding):
    text = '\n<?xml version="1.0" encoding="UTF-8"?><!-- x --><r xmlns="urn:x"><a v="é"/></r>'
    assert [a.get("v") for a in iter_elements(save(tmp_path, text, encoding), "a")] == ["é"]


def test_a_declared_code_page_is_used(tmp_path):
    text = '<?xml version="1.0" encoding="windows-1251"?><r><a v="белок"/></r>'
    assert [a.get("v") for a in iter_elements(save(tmp_path, text, "cp1251"), "a")] == ["белок"]


def test_elements_are_whole_and_the_rest_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(_xml, "_FEED_BYTES", 50)
    body = ("<other><b/></other>" * 20 + "<a>" + "<b/>" * 30 + "</a>") * 100
    seen = [
        (len(a), a.getparent().get("name"), len(a.getparent()) < 10)
        for a in iter_elements(save(tmp_path, f'<r><run name="x">{body}</run></r>'), "a")
    ]
    assert seen == [(30, "x", True)] * 100


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<r>\n<a/>\n<a", "line 3: the file is cut short"),
        ("<r>\n<a></b></r>", "line 2: the XML is damaged"),
        ("plain text", "not an XML file"),
        ('<!DOCTYPE r [<!ENTITY e "x">]><r><a>&e;</a></r>', "declares XML entities"),
        ("<r>" * 101 + "</r>" * 101, "deeper than the limit of 100"),
        ("<r>" * 9000, "deeper than the limit of 100"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        list(iter_elements(save(tmp_path, text), "a"))


def test_an_endless_element_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_xml, "MAX_RECORD_BYTES", 1 << 20)
    with pytest.raises(InputError, match="larger than the limit of 1 MB"):
        list(iter_elements(save(tmp_path, f"<r><a>{'x' * (2 << 20)}</a></r>"), "a"))
