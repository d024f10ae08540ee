"""Numbers as people write them: decimal commas, thousands marks and units."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from eitestd.files.options import DecimalMark

_UNIT = r"[^\s0-9.,:;()+\-/][^\s0-9]{0,11}[23]?"
_WRITTEN = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])?(?P<currency>[$€£¥])? ?"
    r"(?P<digits>[0-9]{1,3}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]+)?|[.,]?[0-9][0-9.,]*)"
    rf"(?:[eE](?P<exponent>[+-]?[0-9]{{1,3}}))?(?P<close>(?(open)\)|-?))(?: ?(?P<unit>{_UNIT}))?"
)
_IN_STYLE = {
    DecimalMark.POINT: re.compile(r"([1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]*)(\.[0-9]*)?"),
    DecimalMark.COMMA: re.compile(r"([1-9][0-9]{0,2}(\.[0-9]{3})+|[0-9]*)(,[0-9]+)?"),
}
EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
"""A plain number whose point may mark thousands."""

_PREFIXES = {"n": -9, "\u03bc": -6, "u": -6, "m": -3, "": 0, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
_BARE_MULTIPLIERS = {"k", "K", "M", "Mil", "Bil"}


class Written(NamedTuple):
    digits: dict[DecimalMark, str]
    """The number, signed and with a point, under each decimal mark that gives one."""
    exponent: int
    unit: str

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.digits.values())) > 1

    def value(self, mark: DecimalMark, power: int = 0) -> float:
        """Scaled in the text, so that 1.83 kW is exactly 1830 W."""
        digits = self.digits.get(mark) or next(iter(self.digits.values()))
        return float(f"{digits}e{self.exponent + power}")


def read_written(cell: str) -> Written | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    found = _WRITTEN.fullmatch(cell)
    if not found:
        return None
    sign = "-" if found["sign"] == "-" or found["close"] else ""
    plain = re.sub(r"[ '\u2019]", "", found["digits"])
    spellings = {
        DecimalMark.POINT: plain.replace(",", ""),
        DecimalMark.COMMA: plain.replace(".", "").replace(",", "."),
    }
    digits = {mark: sign + text for mark, text in spellings.items() if _IN_STYLE[mark].fullmatch(plain)}
    return (
        Written(digits, int(found["exponent"] or 0), found["unit"] or found["currency"] or "")
        if digits
        else None
    )


def marks_shown(cells: pl.Series) -> set[DecimalMark]:
    """The decimal marks that some cell proves."""
    marks = set()
    for cell in cells.filter(cells.str.contains(r"^[^0-9]{0,3}[0-9 ]*[.,][0-9]")).unique():
        # An address such as 192.168.100.200 proves nothing.
        if (
            (written := read_written(cell))
            and len(written.digits) == 1
            and ("," in cell or cell.count(".") == 1)
        ):
            marks |= set(written.digits)
    return marks


def common_unit(units: Collection[str]) -> tuple[str, dict[str, int]] | None:
    """One unit for a stream and each unit's power of ten in it, or None if they do not go together.

    "" stands for no unit. One unit is kept as it is; several are brought to the one with no prefix.
    """
    named = set(units) - {""}
    if len(named) <= 1 and not ("" in units and named & _BARE_MULTIPLIERS):
        return "".join(named), dict.fromkeys(units, 0)
    shortest = min(named, key=len)
    for base in (shortest, shortest[1:]):
        prefixes = {unit: unit.removesuffix(base) for unit in units if base and unit.endswith(base)}
        if len(prefixes) == len(units) and set(prefixes.values()) <= set(_PREFIXES):
            return base, {unit: _PREFIXES[prefix] for unit, prefix in prefixes.items()}
    return None
