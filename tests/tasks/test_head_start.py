import pytest

import ipo_core
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.head_start import HeadStart
from ipo_flows.running.plan import plan_for
from ipo_flows.running.session import Session
from ipo_flows.running.work import WORK
from tests.flows.driving import write_study


class Inline:
    """A pool that counts its calls."""

    size, calls = 1, 0

    def run(self, call, tick):
        self.calls += 1
        return call()


@pytest.mark.parametrize("steps_before_the_server", [0, 2, 5, 99])
def test_each_step_is_done_once_whenever_the_server_is_ready(tmp_path, steps_before_the_server):
    experiment = ipo_core.load_experiment(write_study(tmp_path / "study", backtest={"start": "2010-12-31"}))
    session = Session(plan_for("backtest", experiment, None), pool := Inline(), None)
    early = HeadStart(session, fresh=True)
    early.run_until(lambda: pool.calls >= steps_before_the_server)
    early.stop()
    assert session.overview is not None or steps_before_the_server < 99
    with Fanout(session, session.cache(fresh=True)) as flow:
        result = WORK["backtest"](session.plan, flow)()
    # Two blocks of dates, and three strategies.
    assert (pool.calls, session.cached) == (5, 0)
    assert result.wealth.equals(ipo_core.run_backtest(experiment).wealth)
