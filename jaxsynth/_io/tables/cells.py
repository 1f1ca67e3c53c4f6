"""From lines of text to cells."""

import csv
import re
from collections.abc import Iterator

Row = tuple[int, list[str]]

NUMBER = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?)\s*([^\W\d]*|°)")
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]\s*[\d.]+(e[-+]?\d+)?[ij]\)?", re.I)
_PADDED_COMMA = re.compile(r", *\t|\t *,")


def is_comment(text: str) -> bool:
    """A spreadsheet's error, such as #N/A, is none."""
    marked = text.lstrip(' "').lower().startswith(("#", "%", "!", "//", "sep="))
    return marked and not re.match(r"\s*#(N/A|[A-Z/0]+[!?]|##)", text)


def count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell)) for cell in cells)


def delimiter_of(lines: list[str]) -> str:
    lines = [line.strip() for line in re.sub(r'"[^"]*"', "q", "\n".join(lines)).split("\n")]
    mark = next((m for m in ";\t|," if 2 * sum(m in line for line in lines) >= len(lines)), " ")
    later = lines[len(lines) // 2 :]
    if mark == "\t" and all(_PADDED_COMMA.search(line) for line in later):
        return ","
    # Commas that stand only between digits, once in each of several spaced cells, are decimal.
    spaced = (
        len(cells := line.split()) > 1
        and all(re.fullmatch(r"[^,]+|[^,]*\d,\d[^,]*", c) for c in cells)
        for line in later
    )
    return " " if mark == "," and all(spaced) else mark


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Each row that holds anything, with the number of its last line."""
    if delimiter == " ":
        rows: Iterator[Row] = enumerate(map(_words, lines), 1)
    else:
        reader = csv.reader(
            (f"{own} " for own in lines), delimiter=delimiter, skipinitialspace=True
        )
        rows = ((reader.line_num, cells) for cells in reader)
    for number, cells in rows:
        cells = [cell.strip().strip("'\"").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if "".join(cells).strip(";,|"):
            yield number, cells


def _words(line: str) -> list[str]:
    """A unit in brackets stays with its name, and a comment's mark with its first word."""
    mark = ("!" if line.startswith("!") else "#") * is_comment(line)
    cells = re.findall(
        r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?', line.lstrip("#%! ") if mark else line
    )
    return [mark + cell for cell in cells[:1]] + cells[1:]
