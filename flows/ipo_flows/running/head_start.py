"""A command begins its work while its Prefect server starts. The flow's tasks then take that work over."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ipo_core.errors import IpoError
from ipo_core.runs.result import Result
from ipo_core.runs.threads import one_thread
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.session import Session
from ipo_flows.running.work import WORK
from ipo_tasks.steps import Step


class _Overtaken(BaseException):
    """The flow has begun, or a step has failed, which the flow will meet again and report."""


class HeadStart(Fanout):
    """It does only steps that leave their answers in the cache, where the flow finds them."""

    def __init__(self, session: Session, *, fresh: bool) -> None:
        super().__init__(session, session.cache(fresh=fresh))
        self._threads = ThreadPoolExecutor(session.pool.size)
        self._starting = threading.Lock()

    def run_until(self, is_ready: Callable[[], bool]) -> None:
        """Returns once the server is ready, and goes on working. If done sooner, it shows the headline."""
        done: Future[Callable[[], Result]] = Future()

        def work() -> None:
            try:
                done.set_result(WORK[self._session.plan.study.job](self._session.plan, self))
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        with suppress(_Overtaken, Exception):
            while not is_ready():
                with suppress(TimeoutError), one_thread():
                    return self._session.announce(done.result(timeout=0.1)())

    def stop(self) -> None:
        """Steps that have begun go on, and the others are left to the flow."""
        with self._starting:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, step: Step, *, local: bool) -> Future[Any]:
        # After `stop` this raises, which ends the thread.
        with self._starting:
            if step.is_cached():
                return self._threads.submit(lambda: None)
            begun = self._threads.submit(self._in_worker, step)
            self._session.begun[step.files[0]] = begun
            return begun

    def _explained(self, step: Step, error: Exception) -> IpoError:
        raise _Overtaken
