"""Tables in text, as programs and spreadsheets save them: CSV, ECSV and aligned columns."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .opening import file_kind, open_text, reading

log = logging.getLogger(__name__)

_WHITESPACE = " "
_DELIMITERS = (";", "\t", ",", "|", _WHITESPACE)
_SAMPLE_LINES = 2000
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "--", "-"}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r'\s*"?#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)')
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)
_UNIT = re.compile(r"[\[(]?([^\])]*)[\])]?")


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#") and not _SPREADSHEET_ERROR.match(line)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\n\xa0,;|"\x1a') or line.lower().startswith("sep=")


def _first_lines(file: Iterator[str]) -> list[str]:
    """Any number of comments, and enough of the lines after them."""
    lines = []
    for line in file:
        lines.append(line)
        if not _is_comment(line):
            break
    return lines + list(islice(file, _SAMPLE_LINES))


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == _WHITESPACE:
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fields(line: str, delimiter: str) -> list[str]:
    return [field.strip() for field in next(_split([line[:100_000]], delimiter), [])]


def _numbers_in(fields: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


class TextTable:
    """Finds the delimiter, the header and the decimal mark from the first lines.

    `columns` is empty if no line names them. `units` come from a line between those and the data.
    `other_names` are those of a second header, as EAZY's catalogues have.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, "a text table"), open_text(path) as file:
            sample = _first_lines(file)
        content = [i for i, line in enumerate(sample) if not (_is_comment(line) or _is_blank(line))]
        tail = [sample[i] for i in content[-50:]]
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(tail, delimiter))
        rows = {i: _fields(sample[i], self._delimiter) for i in content}
        shapes = Counter((len(row), _numbers_in(row)) for row in rows.values() if _numbers_in(row))
        if not shapes:
            raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
        # Of equally common shapes, the one with the most numbers is the data and not a title.
        self.width, numbers = max(shapes, key=lambda shape: (shapes[shape], shape[1]))
        self._first = next(i for i, row in rows.items() if _numbers_in(row) > numbers / 2)
        self.columns, header = self._header(sample)
        if self.columns:  # a row that is mostly blank or damaged is still a row
            self._first = next(i for i, row in rows.items() if i > header and _numbers_in(row))
        if passed := [str(i + 1) for i in content if i < self._first and i != header]:
            log.info("%s: passed over line %s, above the data.", path, ", ".join(passed[:10]))
        data = [field for i, row in rows.items() if i >= self._first for field in row]
        marks = Counter(mark for f in data if _NUMBER.fullmatch(f) for mark in ",." if mark in f)
        # A column such as "1,3" among decimal points is no number, and does no harm unless read.
        self._decimal_comma = marks[","] > marks["."]
        self.other_names = self._other_names(sample, header)
        below = [
            rows.get(i) or _fields(sample[i].lstrip("# "), self._delimiter)
            for i in range(header + 1, self._first)
        ]
        units = next((row for row in below if len(row) == len(self.columns)), [])
        self.units = {
            name: _UNIT.sub(r"\1", unit) for name, unit in zip(self.columns, units, strict=False)
        }

    def _names(self, line: str) -> list[str]:
        return _fields(re.sub(r'^\s*("?)(#+ *)+', r"\1", line), self._delimiter)

    def _other_names(self, sample: list[str], header: int) -> list[str]:
        """Those of the line above the header, if it is as long and starts with the same name."""
        names = self._names(sample[header - 1]) if header > 0 else []
        is_alike = len(set(names)) == len(self.columns) and names[:1] == self.columns[:1]
        return names if is_alike and len(names) == self.width else []

    def _header(self, sample: list[str]) -> tuple[list[str], int]:
        """The line above the data with the most distinct names, so not a title or the units."""
        above = sample[: self._first]
        candidates = []
        for i, line in enumerate(above):
            names = self._names(line)
            distinct = len(set(names) - {""})
            fits = self.width - 1 <= len(names) and not any(names[self.width :])
            if fits and distinct > self.width / 2 and _numbers_in(names) < distinct / 2:
                units = sum(name[:1] in ("[", "(") for name in names)
                rank = (len(names) >= self.width, distinct - units, not _is_comment(line), i)
                candidates.append((rank, names[: self.width]))
        if not candidates:
            return [], -1
        rank, names = max(candidates)
        if len(names) < self.width:
            if _is_comment(above[rank[-1]]):
                return [], -1
            self.width = len(names)  # sound only if each row ends in a delimiter, as `rows` checks
        return names, rank[-1]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row of data with the number of its line."""
        number = 0

        def lines(file: Iterable[str]) -> Iterator[str]:
            nonlocal number
            for index, line in enumerate(file):
                if index >= self._first and not (_is_comment(line) or _is_blank(line)):
                    number = index + 1
                    yield line

        with reading(self.path, "a text table"), open_text(self.path) as file:
            try:
                for row in _split(lines(file), self._delimiter):
                    if _SUMMARY.fullmatch(next(filter(str.strip, row), "").strip()):
                        log.warning("%s: left out line %d, a summary of others.", self.path, number)
                        continue
                    if len(row) < self.width or any(map(str.strip, row[self.width :])):
                        raise InputError(
                            f"{self.path}, line {number}: {len(row)} values where there are "
                            f"{self.width} columns. Mend that line, or copy the file again if it "
                            "was cut short."
                        )
                    yield number, row
            except csv.Error as error:
                raise ValueError(f"line {number}: {error}") from error

    def numbers(self, texts: Sequence[str], lines: Sequence[int], column: str) -> Floats:
        """A column's values, with NaN for a blank."""
        plain = (
            [t.replace(".", "?").replace(",", ".") for t in texts] if self._decimal_comma else texts
        )
        try:
            return np.array(plain, float)
        except ValueError:
            values = np.empty(len(texts))
        for i, text in enumerate(plain):
            word = text.strip().lower().replace("−", "-")
            try:
                values[i] = (
                    np.nan if word in _MISSING else float(_TRUTH.get(word, word.replace("d", "e")))
                )
            except ValueError:
                if _NUMBER.fullmatch(texts[i].strip()):
                    raise InputError(
                        f"{self.path}, line {lines[i]}: '{texts[i]}' in column {column} is unlike "
                        "most numbers, so the decimal mark is unclear. Save the file with one "
                        "decimal mark and no thousands separators."
                    ) from None
                raise InputError(
                    f"{self.path}, line {lines[i]}: '{texts[i][:40]}' in column {column} is not "
                    "a number. Mend it, or leave it blank if it is missing."
                ) from None
        return values


def _fitness(lines: list[str], delimiter: str) -> float:
    """The share of fields that are numbers or blank, if the delimiter splits the lines at all."""
    rows = [_fields(line, delimiter) for line in lines]
    fields = [field for row in rows for field in row]
    if delimiter != _WHITESPACE and len(fields) < 1.5 * len(rows):
        return -1
    plain = _numbers_in(fields) + sum(field.lower() in _MISSING for field in fields)
    return plain / max(len(fields), 1)


def read_numbers(path: Path) -> tuple[list[str], Floats]:
    """A small table of finite numbers: its column names, if it has any, and (row, column)."""
    if file_kind(path) != "text":
        raise InputError(f"{path} must be a text file of numbers in columns. Check the path.")
    table = TextTable(path)
    lines, rows = zip(*table.rows(), strict=True)
    texts = list(zip(*(row[: table.width] for row in rows), strict=True))
    names = table.columns or [""] * table.width
    # Passed over: columns of remarks, nameless blank ones, and the row numbers of pandas and R.
    kept = [
        i
        for i, column in enumerate(texts)
        if _numbers_in([text.strip() for text in column]) or (names[i] and not any(column))
    ]
    if table.columns and not names[0]:
        kept = [i for i in kept if i > 0]
    values = np.column_stack([table.numbers(texts[i], lines, str(i + 1)) for i in kept])
    if not np.isfinite(values).all():
        line = lines[np.flatnonzero(~np.isfinite(values).all(axis=1))[0]]
        raise InputError(f"{path}, line {line}: a value is missing or not finite. Fill it in.")
    return [table.columns[i] for i in kept if table.columns], values
