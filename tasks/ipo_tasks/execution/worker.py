"""A worker process: it runs the pickled calls that arrive on its input, and never loads Prefect."""

import gc
import os
import pickle
import traceback
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from ipo_tasks.execution.ticks import TICK


def load(*modules: str) -> None:
    for name in modules:
        import_module(name)


def adopt(folder: str, variables: Mapping[str, str | None], umask: int) -> None:
    """Takes on a command's surroundings. A variable that is None is unset."""
    os.chdir(folder)
    os.umask(umask)
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def serve(prepare: Callable[[], object]) -> None:
    """`prepare` imports what the calls will need, before the first arrives."""
    # Solvers print, so the replies get the real output to themselves.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def reply(kind: str, content: Any = None) -> None:
        replies.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    TICK.set(lambda: reply("tick"))
    gc.set_threshold(50_000)
    prepare()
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
    serve(lambda: load("ipo_tasks.pieces"))
