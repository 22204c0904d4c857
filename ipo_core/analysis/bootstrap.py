"""Block-bootstrap intervals for metrics and for differences between strategies.

Metrics that are smooth in some means get the studentised circular block bootstrap (Ledoit and Wolf, 2008).
The rest get expanded percentiles over the same resamples.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipo_core.analysis.metrics import NOISE, Performance, path_metrics, return_metrics, smooth_metrics, terms
from ipo_core.arrays import Floats, Ints
from ipo_core.risk.cvar import tail_losses

LEAST_PERIODS = 24
LEAST_IN_TAIL = 5
_NEVER_NEGATIVE = ("annual_volatility", "downside_deviation", "upside_potential_ratio", "tracking_error")
_STEP = 1e-30
_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """The resamples. Strategies share them, which keeps their correlation."""

    length: int
    starts: Ints
    """(resamples, blocks)"""

    @classmethod
    def draw(cls, periods: int, resamples: int, length: int | None, rng: np.random.Generator) -> "Blocks":
        length = block_length(periods, length)
        return cls(length, rng.integers(periods, size=(resamples, -(-periods // length))))


def block_length(periods: int, given: int | None) -> int:
    return given or round(periods**0.5)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A metric with its resampled values. One less another is the estimate of their difference."""

    value: float
    resampled: Floats
    """(resamples,): all NaN if the sample is too short for an interval."""
    blocks: int
    """In each resample."""
    influence: Floats | None = None
    """(periods,): the first-order effect on the metric of the block that starts at each period."""
    resampled_influence: Floats | None = None
    """(resamples, blocks): the same within each resample."""

    def __sub__(self, other: "Estimate") -> "Estimate":
        pairs = ((self.influence, other.influence), (self.resampled_influence, other.resampled_influence))
        influences = [None if own is None or its is None else own - its for own, its in pairs]
        return Estimate(self.value - other.value, self.resampled - other.resampled, self.blocks, *influences)

    @property
    def method(self) -> str:
        return "percentile" if self.influence is None else "studentised"

    @property
    def error(self) -> float:
        """The standard error of a studentised estimate."""
        assert self.influence is not None
        return float(np.sqrt(np.mean(self.influence**2) / self.blocks))

    def scores(self) -> Floats:
        """(resamples,): each one less the value, in its own standard errors; infinite if undefined."""
        assert self.resampled_influence is not None
        errors = np.sqrt(np.mean(self.resampled_influence**2, axis=1) / self.blocks)
        gaps = self.resampled - self.value
        return np.divide(gaps, errors, out=np.copysign(np.inf, gaps), where=(errors > 0) & ~np.isnan(gaps))

    def distances(self) -> Floats:
        return np.abs(self.scores())

    def interval(self, level: float, *, symmetric: bool = False) -> tuple[float, float]:
        """NaN where the resamples do not bound the metric.

        A `symmetric` one leaves out zero exactly when the p-value is at most 1 - level.
        """
        if np.isnan(self.value) or np.isnan(self.resampled).mean() > (1 - level) / 2:
            return np.nan, np.nan
        if self.influence is None:
            share = _expanded((1 - level) / 2, self.blocks)
            low, high = np.nanquantile(self.resampled, [share, 1 - share])
            return float(low), float(high)
        if self.error <= NOISE:
            return self.value, self.value
        scores = self.scores()
        sides = (np.abs(scores), np.abs(scores)) if symmetric else (scores, -scores)
        beyond = int((1 - level) / (1 if symmetric else 2) * (len(scores) + 1) + 1e-9)
        down, up = (float(np.sort(side)[-beyond]) * self.error for side in sides)
        return (self.value - down, self.value + up) if abs(down) + abs(up) < np.inf else (np.nan, np.nan)

    def statistic(self) -> float:
        """The value's distance from zero in standard errors."""
        return 0.0 if abs(self.value) <= 100 * NOISE else abs(self.value) / max(self.error, NOISE)


def bounds(metric: str, estimate: Estimate, level: float) -> tuple[float, float]:
    """The interval of one strategy's metric, within the values that the metric can take."""
    if metric == "annual_return" and estimate.influence is not None:
        assert estimate.resampled_influence is not None
        value, resampled = 1 + estimate.value, 1 + estimate.resampled
        influences = estimate.influence / value, estimate.resampled_influence / resampled[:, None]
        growth = Estimate(np.log(value), np.log(resampled), estimate.blocks, *influences)
        low, high = np.expm1(growth.interval(level))
        return low, high
    low, high = estimate.interval(level)
    return np.maximum(low, 0.0) if metric in _NEVER_NEGATIVE else low, high


def _expanded(share: float, blocks: int) -> float:
    """The tail to cut off, since percentiles from a few blocks lie too close (Hesterberg, 2015)."""
    from scipy.special import ndtr, stdtrit

    return float(ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, share)))


def p_value(statistic: float, distances: Floats) -> float:
    """The two-sided chance of a statistic this large if the true value is zero."""
    return float((1 + (distances >= statistic).sum()) / (1 + len(distances)))


def estimates(performance: Performance, blocks: Blocks, alpha: float) -> dict[str, Estimate]:
    """Every metric by name."""
    periods, (resamples, count) = performance.periods, blocks.starts.shape
    values = {name: float(value) for name, value in return_metrics(performance, alpha).items()}
    found = {name: Estimate(value, np.full(resamples, np.nan), count) for name, value in values.items()}
    if periods < LEAST_PERIODS:
        return found
    within = np.arange(blocks.length)
    every = (np.arange(periods)[:, None] + within) % periods
    block_means = {name: term[every].mean(axis=1) for name, term in terms(performance, alpha).items()}
    own = _linearised(block_means, performance, alpha)
    smooth, ranked = [], []
    for starts in np.array_split(blocks.starts, min(resamples, 1 + resamples * periods // _CELLS)):
        paths = performance.returns[every][starts]
        path = replace(performance, returns=paths.reshape(len(starts), -1)[:, :periods])
        ranked.append(path_metrics(path, alpha))
        drawn = {name: means[starts] for name, means in block_means.items()}
        # Each resample has its own tail. The sample's threshold would leave calm ones without an error.
        drawn["tail"] = tail_losses(paths, ranked[-1]["value_at_risk"][:, None, None], alpha).mean(axis=-1)
        smooth.append(_linearised(drawn, performance, alpha))
    thin = () if (1 - alpha) * periods >= LEAST_IN_TAIL - 1e-9 else ("cvar", "value_at_risk")
    # Whole blocks make a resample a little longer than the sample.
    stretch = np.sqrt(count * blocks.length / periods)
    for name, value in values.items():
        if name in own and name not in thin:
            resampled, influence = (np.concatenate([part[name][at] for part in smooth]) for at in (0, 1))
            found[name] = Estimate(value, resampled, count, stretch * own[name][1], influence)
        elif name not in thin:
            found[name] = Estimate(value, np.concatenate([part[name] for part in ranked]), count)
    return found


def _linearised(
    block_means: dict[str, Floats], performance: Performance, alpha: float
) -> dict[str, tuple[Floats, Floats]]:
    """Each metric over (..., blocks), and its derivative toward each block, by a complex step."""
    means = np.stack([blocks.mean(axis=-1) for blocks in block_means.values()], axis=-1)
    steps: NDArray[Any] = means[..., None, :] + 1j * _STEP * np.eye(len(block_means))
    metrics = smooth_metrics(
        dict(zip(block_means, np.moveaxis(steps, -1, 0), strict=True)), performance, alpha
    )
    gradients = np.stack([metric.imag for metric in metrics.values()], axis=-2) / _STEP
    influences = gradients @ (np.stack(list(block_means.values()), axis=-2) - means[..., None])
    return {
        name: (metric.real[..., 0], influences[..., at, :])
        for at, (name, metric) in enumerate(metrics.items())
    }
