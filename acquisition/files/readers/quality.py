"""What historians say of a reading: words in its place, and columns of quality beside it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow

from acquisition.block import InputError

# PI's system states, and their like in other historians and in OPC.
STATUS_WORD = re.compile(
    r"(bad|uncertain)([ _:(-]\D*)?|questionable|i/o timeout|no (data|sample|result|value|good data)\D*"
    r"|(comm|calc|unit|scan|sensor|device) (fail(ed|ure)?|off|down|timeout)|intf shut|shutdown|pt created"
    r"|configure|not connect(ed)?|arc off-?line|out of serv(ice)?|(over|under) ?range|invalid data"
    r"|tag not found|\[-\d+\] \D+|\?{2,}|\*{3,}|#{3,}",
    re.IGNORECASE,
)
GOOD_WORD = re.compile(r"(good|ok\b|valid|normal|gut|true|yes|0x0+$|g$)", re.IGNORECASE)
BAD_WORD = re.compile(r"(bad|uncertain|questionable|suspect|invalid|stale|schlecht)", re.IGNORECASE)
QUALITY_NAME = re.compile(
    r"(?P<tag>.*?)[\s._:/(\[-]*(?P<kind>(opc|data)?[ _]?quality([ _]?code)?|qualität|(ip_trend_q)?status"
    r"([ _]?code)?|validity|(?<![a-z])conf(idence)?|questionable|is_?good|^good|dataintegrity)[)\]]?",
    re.IGNORECASE,
)
OPC_GOOD = frozenset(map(float, range(192, 220)))  # OPC DA: 192, with its limit and override bits
OPC_UA_UNCERTAIN = 1 << 30  # from here up an OPC UA status is uncertain or bad
WONDERWARE_DETAIL = "qualitydetail"


@dataclass(frozen=True)
class Quality:
    """A column that says which readings of other columns are to be believed."""

    column: int
    label: str
    good_codes: Collection[float]
    good_words: Collection[str] | None = None
    """None leaves it to the usual words."""
    strict: bool = True
    """Whether a word that is not known is bad. A status such as `Alarm` comes with a true reading."""
    judges: tuple[int, ...] = ()
    note: str = ""
    """What had to be assumed about its codes."""

    def is_bad(self, cells: np.ndarray | pyarrow.Array) -> np.ndarray:
        coded = pyarrow.array(cells, from_pandas=True).dictionary_encode(null_encoding="encode")
        bad = [cell is not None and self._is_bad(str(cell).strip()) for cell in coded.dictionary.to_pylist()]
        return np.array(bad, bool)[coded.indices.to_numpy()]

    def _is_bad(self, cell: str) -> bool:
        if not cell:
            return False
        if (code := _code(cell)) is not None:
            if code == min(OPC_GOOD) and self.good_words is None and self.good_codes == {0}:
                raise _unclear(self.label, {0, code})
            return code not in self.good_codes
        if self.good_words is not None:
            return cell.casefold() not in self.good_words
        # As a status, Shutdown is the machine's, and the readings of that time matter most.
        if BAD_WORD.match(cell) or (STATUS_WORD.fullmatch(cell) and cell.lower() != "shutdown"):
            return True
        return self.strict and not GOOD_WORD.match(cell)


def _code(cell: str) -> float | None:
    if re.fullmatch(r"0x[\da-f]+", cell, re.IGNORECASE):
        return int(cell, 16)
    return float(cell.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d+)?", cell) else None


def _unclear(label: str, codes: Collection[float]) -> InputError:
    listed = ", ".join(f"{code:.0f}" for code in sorted(codes)[:8])
    return InputError(
        f"the column {label!r} holds the codes {listed}, and historians differ on which are good: "
        "set [files] good_qualities"
    )


def _refuse_unknown_words(label: str, words: Collection[str]) -> None:
    """Without one good word among them, every reading would be missing."""
    known_bad = (BAD_WORD, STATUS_WORD, re.compile(r"(?i)(false|no|nan|null|-+)$"))
    unknown = sorted(word for word in words if not any(each.match(word) for each in known_bad))
    if unknown and not any(map(GOOD_WORD.match, words)):
        raise InputError(
            f"the column {label!r} holds {', '.join(repr(word[:40]) for word in unknown[:8])}, and no word "
            "that is known to mean good: set [files] good_qualities"
        )


def _is_of_a_reading(name: re.Match[str], others: Sequence[str], cells: Collection[str]) -> bool:
    """`Pump status` and `Air quality` are channels of their own, unless there is a `Pump` or an `Air`."""
    tag = name["tag"].casefold()
    if tag in ("", "data", "value", "tag", "opc", "signal", "sample") or any(
        tag in each.casefold() for each in others
    ):
        return True
    return "quality" in name["kind"].lower() and any(cell.lower() in ("good", "192") for cell in cells)


def quality_in(
    column: int, labels: Sequence[str], cells: Collection[str], stated: Collection[float | str], long: bool
) -> Quality | None:
    """By its name and its first cells. Only in a `long` table is a numeric status surely about a reading."""
    label, seen = labels[column], set(cells) - {""}
    codes = {code for cell in seen if (code := _code(cell)) is not None}
    if not (named := QUALITY_NAME.fullmatch(label)):
        unnamed = label.lower() in ("", "q", "qual", "flag", "state")
        return (
            Quality(column, label, OPC_GOOD, strict=False)
            if unnamed and "good" in map(str.lower, seen)
            else None
        )
    if not long and not _is_of_a_reading(named, [*labels[:column], *labels[column + 1 :]], seen):
        return None
    if any(code % 1 for code in codes) and not named["kind"].lower().startswith("conf"):
        return None  # a measurement, such as the quality of steam
    kind = re.sub("[ _]", "", named["kind"].lower())
    if kind == "questionable":
        return Quality(column, label, {0}, {"false", "no"})
    if stated:
        words = {each.casefold() for each in stated if isinstance(each, str)}
        return Quality(column, label, {c for each in stated if (c := _code(str(each))) is not None}, words)
    strict = "status" not in kind
    if strict and not codes:
        _refuse_unknown_words(label, seen)
    note = ""
    good: Collection[float]
    if kind in ("validity", "isgood", "good"):
        good = {1}
    elif kind.startswith("conf"):
        if not long and 100 not in codes:
            return None
        good = {100}
    elif kind in ("opcquality", "dataintegrity") or (codes & OPC_GOOD and (strict or 192 in codes)):
        good = OPC_GOOD
    elif WONDERWARE_DETAIL in map(str.lower, labels) or max(codes, default=0) >= OPC_UA_UNCERTAIN:
        return Quality(column, label, {0}, {"good"})
    elif not codes:
        good = OPC_GOOD | {0} if not strict else OPC_GOOD
    elif not long and (not strict or (named["tag"] and len(codes) > 3)):
        return None
    elif codes <= {0, 100} and 100 in codes:
        good = {100}
    elif len(codes) == 1 or (not strict and max(codes) == 0):
        good = {max(codes)}  # PI's errors are below zero
        if strict and codes == {0}:
            note = (
                f"the column {label!r} holds only 0, which is taken as good but is bad in OPC DA: "
                "set [files] good_qualities"
            )
    else:
        raise _unclear(label, codes)
    return Quality(column, label, good, strict=strict, note=note)
