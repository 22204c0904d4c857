"""Finds the lines of a list of positions that repeat others: totals, subtotals and tax lots."""

from collections.abc import Sequence

import numpy as np

from ipo_core.errors import InputError
from ipo_core.importer.tables.grid import quote
from ipo_core.importer.tables.numbers import number
from ipo_core.importer.tables.synonyms import fold
from ipo_core.market.currencies import CODES
from ipo_core.orders import vocabulary
from ipo_core.orders.sections import Line


def tax_lots(lines: Sequence[Line]) -> list[Line]:
    """Those marked `Lot` in a column where a line of the same name is marked `Summary`."""

    def marks(line: Line, mark: str) -> set[tuple[str, int]]:
        return {(line.text("name"), at) for at, text in enumerate(line.texts) if text.casefold() == mark}

    summaries = {found for line in lines for found in marks(line, "summary")}
    return [line for line in lines if marks(line, "lot") & summaries]


def may_be_total(line: Line, above: Sequence[Line], *, is_asset: bool, is_cash: bool) -> bool:
    """It says total or nothing, and has no price of its own. An asset's total stands below its lines."""
    if line.value("price") > 0:
        # A spreadsheet's row of sums adds up the prices too.
        prices = (
            [each.value("price") for each in above if each.value("price") > 0] if _total_label(line) else []
        )
        if len(prices) < 2 or not np.isclose(sum(prices), line.value("price")):
            return False
    if not (is_asset or is_cash):
        return not (line.labels() or line.text("name")) or bool(_total_label(line))
    marked = any(fold(text) in vocabulary.TOTALS for text in line.labels() if text != line.text("name"))
    return marked and (is_cash or any(each.text("name") == line.text("name") for each in above[-1:]))


def check_total(line: Line, parts: Sequence[Line], *, in_one_currency: bool) -> None:
    """Refuses it unless it is a sum of `parts`, or plainly a total of amounts in several currencies."""
    label = _total_label(line)
    if _is_sum(line, parts, least=1 if label else 2):
        return
    others = set(vocabulary.words_of(label)) - vocabulary.TOTALS - vocabulary.BESIDE_TOTAL
    has_units = line.value("units") > 0 or number(line.under(vocabulary.UNITS))
    if label and not (in_one_currency or has_units) and {word.upper() for word in others} <= CODES:
        return
    if not label:
        raise InputError("the line has no name, and is not the sum of those above. Name it, or remove it.")
    raise InputError(
        f"{quote(label)} is no asset of this market, and not the sum of the lines above or below, so a "
        "position may be missing. If it is a position, give its asset in `holdings.names`, or else `skip`."
    )


def _total_label(line: Line) -> str:
    labels = (text for text in line.labels() if vocabulary.TOTALS.intersection(vocabulary.words_of(text)))
    return next(labels, "")


def _is_sum(line: Line, parts: Sequence[Line], least: int) -> bool:
    """Of at least so many parts next to it, in its amount or else in any column."""
    alike = [part for part in parts if part.headers == line.headers]
    above = [part for part in reversed(alike) if part.number < line.number]
    below = [part for part in alike if part.number > line.number]
    places = [line.places["amount"]] if not np.isnan(line.value("amount")) else range(len(line.values))
    for at in places:
        # Each figure is rounded on its own: to cents, or to whole units if all are whole.
        for run, first in ((above, least), (below, 2)):
            values = np.nan_to_num([part.values[at] for part in run])
            step = 1.0 if (values == values.round()).all() and line.values[at] % 1 == 0 else 0.01
            near = np.abs(values.cumsum() - line.values[at]) <= step * np.arange(2, len(run) + 2) / 2
            if near[first - 1 :].any() and (abs(line.values[at]) > len(run) or len(places) == 1):
                return True
    return False
