"""Labels as text that no format takes for its own markup."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_CONTROL = re.compile(r"\r\n|[\x00-\x1f\x7f-\x9f\u2028\u2029]")
#: Where a spreadsheet would start a formula, also if it splits cells at semicolons.
_FORMULA = re.compile(r"(^|;)(?=\s*[-+=@＝＋－＠])")
_NUMBER = re.compile(r"\s*-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LATEX = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}"}
    | {"≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "∞": r"$\infty$"}
)
_GREEK = re.compile(r"GREEK SMALL LETTER (?!OMICRON)(\w+)")
#: What LaTeX's default fonts can set beside ASCII: these signs, and letters with these marks.
_SIGNS, _ACCENTS = "ßæÆœŒøØłŁ£€¥°±×µ–—‘’“”…§©", set("\u0300\u0301\u0302\u0303\u0308\u030a")
_NEED_T1 = "ðÐþÞ«»‹›„‚ąĄęĘįĮųŲǫǪđĐŋŊ˛"


def one_line(value: Any) -> str:
    return _CONTROL.sub(" ", str(value))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii() or character in _SIGNS:
        return _LATEX.get(character, character)
    if ord(character) < 0x100 and set(unicodedata.normalize("NFD", character)[1:]) & _ACCENTS:
        return character
    if (
        greek := _GREEK.fullmatch(unicodedata.name(character, ""))
        if "α" <= character <= "ω"
        else None
    ):
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX shows the code of one that it lacks.
    code = f"{{[}}U+{ord(character):04X}{{]}}"
    known = rf"\ifcsname u8:\detokenize{{{character}}}\endcsname {character}\else{code}\fi"
    if character in _NEED_T1:
        known = rf"\ifnum\pdfstrcmp{{\encodingdefault}}{{OT1}}=0 {code}\else {character}\fi"
    return rf"\ifdefined\Umathchar {character}\else{known}\fi{{}}"


def latex(text: str) -> str:
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))
    return re.sub("-(?=-)", "-{}", escaped)


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell) for cell in row]
        for row in rows
    )
    return text.getvalue()
