"""A worker process: it runs the pickled calls that arrive on its input, and never loads Prefect."""

import gc
import os
import pickle
import traceback
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ipo_tasks.execution.ticks import TICK


def serve(load: Callable[[], object]) -> None:
    """`load` imports what the calls will need, before the first arrives."""
    # Solvers print, so the replies get the real output to themselves.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def reply(kind: str, content: Any = None) -> None:
        replies.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    TICK.set(lambda: reply("tick"))
    gc.set_threshold(50_000)
    load()
    calls = os.fdopen(0, "rb")
    while calls.peek(1):
        call = pickle.load(calls)
        try:
            reply("value", pickle.loads(call)())
        except Exception as error:
            trace = traceback.format_exc()
            try:
                pickle.loads(pickle.dumps(error))
            except Exception:
                reply("error", (RuntimeError(repr(error)), trace))
            else:
                reply("error", (error, trace))


if __name__ == "__main__":
    serve(lambda: import_module("ipo_tasks.pieces"))
