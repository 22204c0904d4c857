"""A run's faults, as errors that a user can act on."""

import traceback
from collections.abc import Iterable

from ipo_core.errors import IpoError
from ipo_tasks.store.records import Record
from ipo_tasks.store.space import full_disk

_MOST_MESSAGES = 10


def explained(fault: Exception, what: str, record: Record) -> IpoError:
    """`what` failed. The traceback of an unexpected fault goes into the run's folder."""
    if not isinstance(fault, IpoError):
        if full := full_disk(fault):
            return full
        file = record.folder / "errors.log"
        with file.open("a", encoding="utf-8") as log:
            traceback.print_exception(fault, file=log)
        fault = IpoError(f"{type(fault).__name__}: {fault}. The traceback is in {file}.")
    return fault if str(fault).startswith("Strategy '") else type(fault)(f"{what} failed: {fault}")


def combined(errors: Iterable[IpoError]) -> IpoError:
    """One error for all. It keeps their exit status if they agree on one."""
    distinct = list({str(error): error for error in errors}.values())
    lines = [str(error) for error in distinct[:_MOST_MESSAGES]]
    if len(distinct) > _MOST_MESSAGES:
        lines.append(
            f"There are {len(distinct) - _MOST_MESSAGES} more errors. The Prefect run's log has them."
        )
    agreed = len({error.exit_status for error in distinct}) == 1
    return (type(distinct[0]) if agreed else IpoError)("\n".join(lines))
