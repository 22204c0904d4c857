"""A step of a run's work."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ipo_tasks import pieces
from ipo_tasks.store import cache
from ipo_tasks.store.fingerprint import code_digest, versions
from ipo_tasks.text import one_line


class Step:
    """A call that can be pickled. Not a dataclass, or Prefect would search its arrays for futures."""

    def __init__(
        self,
        kind: str,
        subject: str,
        call: Callable[[], Any],
        *,
        strategies: Sequence[str] = (),
        file: Path | None = None,
        fills: Sequence[Path] = (),
        ticks: int = 1,
        in_flow: bool = False,
    ) -> None:
        """`strategies` fail if it does. Its value is cached in `file`, or it `fills` the cache itself.

        `ticks` is its share of the progress bar. `in_flow` keeps it in the flow's own process.
        """
        self.kind, self.name = kind, one_line(f"{kind} {subject}".strip(), 150)
        self.call = partial(pieces.keep, file, call) if file else call
        self.files = [file] if file else list(fills)
        self.strategies, self.file, self.ticks, self.in_flow = strategies, file, ticks, in_flow
        self.built_with = (code_digest(), versions())
        self.is_begun = False
        """This run began it before its flow did."""

    def is_cached(self) -> bool:
        return bool(self.files) and not self.is_begun and all(map(cache.holds, self.files))
