"""A job cuts its work into steps, and an executor runs them: in this process, or side by side in a flow."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from ipo_core.errors import IpoError
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case, Draw
from ipo_core.study.lazy import batches
from ipo_core.study.preparation import sharing

T = TypeVar("T")


class Step(Generic[T]):
    """A call that can be pickled, and that depends on no other step of its stage."""

    def __init__(
        self,
        kind: str,
        cases: Sequence[Case],
        call: Callable[..., T],
        *,
        subject: str = "",
        key: object = (),
        dates: int = 1,
    ) -> None:
        """The `cases` fail if it does. `call` is given a Draw for its `dates`, unless there are 0.

        `key` is what the value depends on besides the kind and the cases. With None it is never cached.
        """
        self.kind, self.cases, self._call, self.key, self.dates = kind, cases, call, key, dates
        self.name = f"{kind} {subject or ', '.join(case.name for case in cases)}"

    def run(self, draw: Draw) -> T:
        return self._call(draw) if self.dates else self._call()


class Executor:
    """Runs steps one after another in this process. The first error ends the job."""

    may_defer = True
    """A step's value stays in this process, so it may hold work that is done only if it is asked for."""

    def __init__(self) -> None:
        self.failures: dict[str, IpoError] = {}
        """By strategy, from an executor that carries on with the others."""
        self._last: tuple[object, Scenarios | None] = None, None

    def batches(self, cases: Sequence[Case]) -> list[Sequence[Case]]:
        """The cases that a backtest takes through their dates together, so that each date is drawn once."""
        return [batch for group in sharing(cases) for batch in batches(group)]

    def run(self, stage: str, steps: Sequence[Step[T]], among: Sequence[Case] = ()) -> dict[Step[T], T]:
        """The value of each step that succeeds, in their order. `stage` is a title for the progress bar.

        The job is also for the strategies `among` these, even if they have no step yet.
        """
        return {step: step.run(self._draw) for step in steps}

    def _draw(self, case: Case, row: int) -> Scenarios | None:
        """Keeps the last set, which the next step often needs too."""
        if (key := case.scenarios_key(row)) != self._last[0]:
            self._last = key, case.scenarios(row)
        return self._last[1]
