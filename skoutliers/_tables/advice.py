"""Signs that a file was read with the wrong options."""

import re
from collections.abc import Iterable
from typing import Any

from .table import Table

_NUMBER_AS_TEXT = re.compile(
    r"""[-+\u2212(<>]?\s*[$€£¥]?\s*-?
    (?:(?:\d{1,3}(?:[.,'\u2019\s]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)
    (?:[eE][-+]?\d+)?\s*[%‰$€£¥)]?\s*[-\u2212]?""",
    re.VERBOSE,
)


def looks_numeric(values: Iterable[Any]) -> bool:
    """Whether at least half of the distinct values read as numbers in some locale."""
    texts = {text.strip() for text in set(map(str, values))} - {""}
    return 2 * sum(bool(_NUMBER_AS_TEXT.fullmatch(text)) for text in texts) >= max(len(texts), 1)


def advice(table: Table) -> str:
    """What to tell the user, if anything."""
    return " ".join(filter(None, [_on_separators(table), _on_text(table)]))


def _on_separators(table: Table) -> str:
    """The header of such a file stays in one piece, or in a few."""
    if table.labels is None or (
        table.n_columns > 1 and not len(table.skipped) and table.levels is None
    ):
        return ""
    header = "".join(map(str, table.labels))
    separator = max(";\t|", key=header.count)
    if header.count(separator) < table.n_columns:
        return ""
    return (
        f"The column names hold {separator!r}, as if the file had been split at the wrong "
        f"character. Read it with sep={separator!r}, and if it has decimal commas, decimal=','."
    )


def _on_text(table: Table) -> str:
    if not table.numbers_as_text:
        return ""
    fate = "are skipped" if table.levels is None else "count as categories or identifiers"
    return (
        f"These columns hold text that looks like numbers, and {fate}: "
        f"{table.describe(table.numbers_as_text)}. Convert them, or read the file with the right "
        "decimal=, thousands= and na_values=."
    )
