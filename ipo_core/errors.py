"""Errors, typed by cause, and the notes that record whatever was repaired or given up."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class IpoError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class InputError(IpoError, ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    exit_status = 2
    keys: tuple[str | int, ...] = ()
    """The place in the experiment, until the file's name and line are put in the message."""


class InfeasibleError(IpoError):
    """No portfolio meets the mandate. The message quotes the rules in conflict."""

    exit_status = 3


class SolverError(IpoError):
    """No solver gave an answer that passed its checks, and infeasibility is not proven."""


class LedgerError(IpoError):
    """The books do not balance, or wealth is gone."""


class Note(NamedTuple):
    """A repair, fallback or finding that goes into the result. `severity.py` lists every `kind`."""

    kind: str
    message: str


@contextmanager
def within(*keys: str | int) -> Iterator[None]:
    """Marks an InputError raised inside as belonging under these keys of the experiment."""
    try:
        yield
    except InputError as error:
        error.keys = (*keys, *error.keys)
        raise


def nearest(name: str, options: Iterable[str]) -> str:
    """A sentence that suggests the option nearest to a misspelt `name`, or lists the options."""
    by_folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    shown = list(by_folded.values())
    if not shown:
        return "There is none to choose from."
    return f"Choose from: {some(shown, 16)}."


def some(names: Iterable[str], most: int = 6) -> str:
    """Names for a message, cut short after `most`."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
