"""What is done to any draw, in order: reduction, new means, Black-Litterman, implied volatilities, views."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, some, within
from ipo_core.instruments.hedging import hedge_ratios
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.references import Reference
from ipo_core.market.market import Market
from ipo_core.market.signals import check_signals, premiums
from ipo_core.market.universe import Subset
from ipo_core.scenarios.checks.arbitrage import Instruments, find_arbitrage
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.floors import floor_notes, raise_ruined
from ipo_core.scenarios.generator import Draw, Generator, History, Windowed
from ipo_core.scenarios.implied import at_deviations, implied_deviations
from ipo_core.scenarios.means.bayes_stein import bayes_stein
from ipo_core.scenarios.means.equilibrium import forward_returns, in_equilibrium
from ipo_core.scenarios.means.premium import premium_means, riskless_returns
from ipo_core.scenarios.means.scaling import Change, changed, to_means
from ipo_core.scenarios.means.stated import StatedMeans
from ipo_core.scenarios.reduction import reduced
from ipo_core.scenarios.tree import ForwardPricing, Stage
from ipo_core.scenarios.views.annual import a_year, coefficients, over_horizon
from ipo_core.scenarios.views.black_litterman import blended
from ipo_core.scenarios.views.entropy_pooling import pooled
from ipo_core.scenarios.views.statements import Mix, comparisons, mix_weights, mixes_in

_SPARE_CHILDREN = 8


def check_adjustments(generator: Generator, market: Market) -> None:
    """Raises InputError, before any work, for what no date could serve."""
    universe, means, everything = market.universe, generator.means, np.arange(len(market.universe.variables))
    for keys, texts in ((("views",), generator.views), (("means", "views"), [v.view for v in means.views])):
        for number, text in enumerate(texts):
            with within(*keys, number):
                for mix in mixes_in(text):
                    mix_weights(mix, universe, everything)
    with within("means"):
        if means.uses("shrunk") and not isinstance(generator, Windowed):
            raise InputError("shrunk means come from a window of history, and these scenarios have none.")
        hedge_ratios(means.hedge_ratio, universe)
        if means.signals:
            with within("signals"):
                check_signals(means.signals, market)
        if means.weights is not None:
            with within("weights"):
                Weights.named(universe, means.weights)
    with within("currency_volatility"):
        if generator.at_implied and market.surfaces is None:
            raise InputError("`implied` needs volatilities.csv, or `data.volatility_model`. Add one.")
        if generator.at_implied and generator.gives_covariance:
            raise InputError(
                "`covariance: factor` would ignore `implied`, which is the default beside a range of "
                "options. Set this key to `history`, or use the sample's covariance."
            )
    if generator.reduce_to and (nodes := generator.node_numbers(market)):
        with within("reduce_to"):
            _check_stages(generator.reduce_to, len(nodes))


def _check_stages(counts: Sequence[int], stages: int) -> None:
    if len(counts) != stages:
        raise InputError(
            f"reduce_to needs a number for each of the scenarios' {stages} stages. Give so many."
        )


@dataclass(eq=False)
class Adjustment:
    """One date's."""

    generator: Generator
    market: Market
    """Ends on that date, and has the whole universe."""
    subset: Subset
    horizon: int
    window: int
    stated: Sequence[StatedMeans]
    benchmark: Reference | None
    notes: list[Note] = field(default_factory=list)
    means: dict[int, float] = field(default_factory=dict)
    """Those that were set among the root's children, by variable of the subset."""
    believed: set[int] = field(default_factory=set)
    """The variables whose mean was stated, estimated anew or named in a view."""
    _views: list[pd.DataFrame] = field(default_factory=list)

    @cached_property
    def _described(self) -> Market:
        return self.market.select(self.subset)

    @property
    def _years(self) -> float:
        return self.horizon / self.market.periods_per_year

    @property
    def _is_drawn(self) -> bool:
        return isinstance(self.generator, Drawn)

    def applied(self, draw: Draw, tested_pricing: ForwardPricing | None) -> Draw:
        """A draw that was tested for arbitrage is tested again."""
        generator, stages, names = self.generator, draw.stages, self._described.universe.variables
        if generator.reduce_to:
            _check_stages(generator.reduce_to, len(stages))
            stages, note = reduced(stages, generator.reduce_to)
            self.notes.append(note)
        if means := self._plain_means():
            stages, self.means = self._changed(stages, to_means(means)), means
            self.believed |= set(means)
        if generator.means.uses("equilibrium"):
            stages = self._in_equilibrium(stages)
        if generator.means.views or generator.means.tau:
            stages = self._blended(stages)
        if generator.at_implied:
            stages = self._at_implied(stages)
        if stages is not draw.stages:
            floored = np.sum([raise_ruined(stage.returns[None])[0] for stage in stages], axis=0)
            self.notes += floor_notes(floored, names)
        texts, weights = self._usable(generator.views)
        if texts:
            stages, note, table = pooled(stages, texts, weights, self._years)
            self._believe(texts, weights)
            self.notes.append(note)
            self._views.append(table)
        if tested_pricing:
            instruments = Instruments.of(self._described, self.horizon)
            notes, tables = find_arbitrage(stages, instruments, tested_pricing).report()
            others = (note for note in draw.notes if note.kind != "arbitrage")
            draw = replace(draw, notes=(*others, *notes), tables=draw.tables | tables)
        views = {"views": pd.concat(self._views, ignore_index=True)} if self._views else {}
        return replace(draw, stages=stages, notes=(*draw.notes, *self.notes), tables=draw.tables | views)

    def forecast_means(self, drawn: Stage, sampled: Bools) -> Floats:
        """(variables,): the means that the user's statements give, from a prior in place of the window's.

        `drawn` are the root's children before any adjustment, and `sampled` have the window's mean.
        """
        generator, settings = self.generator, self.generator.means
        history = History(self._described, self.window, self.horizon)
        prior = np.where(sampled, premium_means(history), drawn.probability @ drawn.returns)
        if not generator.is_adjusted:
            return prior
        unshrunk = {key: "sample" for key in ("assets", "currencies") if getattr(settings, key) == "shrunk"}
        unshrunk |= {"currencies": "forward"} if settings.signals and "currencies" in unshrunk else {}
        keys = {"means": settings.model_copy(update=unshrunk), "reduce_to": None, "currency_volatility": None}
        again = replace(
            self, generator=generator.model_copy(update=keys), notes=[], believed=set(), _views=[]
        )
        try:
            (root,) = again.applied(Draw((drawn.scaled_to(prior),)), None).stages
        except InputError:  # a view is out of reach from the prior, so the window's means have to carry it
            (root,) = again.applied(Draw((drawn,)), None).stages
        return root.probability @ root.returns

    def _plain_means(self) -> dict[int, float]:
        """Those that no node changes. Stated means win over estimates."""
        settings, market = self.generator.means, self._described
        names, assets = market.universe.variables, len(market.universe.assets)
        means: dict[int, float] = {}
        if settings.assets == "shrunk":
            means |= self._shrunk("assets", slice(0, assets), riskless_returns(market, self.horizon))
        if settings.of_currencies in ("shrunk", "forward", "random_walk") and len(names) > assets:
            forward = forward_returns(market, self.horizon)[1:] * (settings.of_currencies != "random_walk")
            means |= dict(enumerate(forward.tolist(), assets))
            if settings.of_currencies == "shrunk":
                means |= self._shrunk("currencies", slice(assets, None), forward)
            if any(settings.signals.values()):
                every = np.ones(len(market.universe.currencies), dtype=bool)
                gains, notes = premiums(settings.signals, settings.information_coefficient, market, every)
                self.notes += notes
                for at, gain in enumerate(gains[1:].tolist(), assets):
                    means[at] = (1 + means[at]) * (1 + gain) ** self._years - 1
        return means | self._stated_means

    @cached_property
    def _stated_means(self) -> dict[int, float]:
        """Over the horizon, by variable of the subset."""
        names, annual = self._described.universe.variables, dict[str, float]()
        for table in self.stated:
            found, notes = table.in_force(self.market, names)
            annual |= found
            self.notes += notes
        return {
            at: over_horizon(annual[name], self._years) for at, name in enumerate(names) if name in annual
        }

    def _at_implied(self, stages: Sequence[Stage]) -> tuple[Stage, ...]:
        universe, time = self.market.universe, self.market.time_ahead(self.horizon)
        deviations = implied_deviations(self.market, time)[self.subset.variables]
        if quoted := some(
            [universe.variables[at] for at in self.subset.variables[~np.isnan(deviations)]], 20
        ):
            message = f"The scenarios of {quoted} were scaled to the at-the-money volatility."
            self.notes.append(Note("volatility_implied", message))
        return tuple(at_deviations(stage, deviations) for stage in stages)

    def _shrunk(self, what: str, columns: slice, neutral: Floats) -> dict[int, float]:
        """`neutral` is over the horizon, and so are the means."""
        returns = History(self._described, self.window, self.horizon).returns()[:, columns]
        one_period = (1 + neutral) ** (1 / self.horizon) - 1
        means, weight, notes = bayes_stein(returns, one_period, common_premium=what == "assets")
        self.notes += [*notes, Note("means_shrunk", f"The means of the {what} were shrunk by {weight:.0%}.")]
        return dict(enumerate(((1 + means) ** self.horizon - 1).tolist(), columns.start))

    def _in_equilibrium(self, stages: Sequence[Stage]) -> tuple[Stage, ...]:
        settings, universe, eligible = self.generator.means, self.market.universe, self.subset.assets
        portfolio = settings if settings.weights else self.benchmark
        assert portfolio and portfolio.weights
        weights = Weights.named(universe, portfolio.weights, eligible).assets
        if missing := some(np.array(universe.assets)[(weights != 0) & ~eligible]):
            if weights[eligible].sum() <= 0:
                raise InputError(f"means: the scenarios describe none of the market portfolio's {missing}.")
            weights = weights * weights.sum() / weights[eligible].sum()
            message = (
                f"The market portfolio's other assets took the weight of {missing}: they have no scenarios."
            )
            self.notes.append(Note("weights_rescaled", message))
        is_asset = np.arange(len(self.subset.variables)) < eligible.sum()
        free = np.where(is_asset, settings.assets, settings.of_currencies) == "equilibrium"
        free[list(self._stated_means)] = False
        ratios = hedge_ratios(portfolio.hedge_ratio, universe)[list(self.subset.currencies)]
        held = weights[eligible], ratios[:, eligible]

        def returns(children: Stage) -> Floats:
            return in_equilibrium(
                children, self._described, self.horizon, *held, settings.risk_aversion, free
            )

        moved = np.flatnonzero(free).tolist()
        self.believed |= set(moved)
        return self._at_every_node(stages, returns, moved)

    def _blended(self, stages: Sequence[Stage]) -> tuple[Stage, ...]:
        settings, count = self.generator.means, len(self.subset.variables)
        texts, mixes = self._usable([each.view for each in settings.views])
        self._believe(texts, mixes)
        views = [comparisons(text)[0] for text in texts]
        weights = np.reshape([coefficients(view, mixes) for view in views], (-1, count))
        values = np.array([view.value for view in views])
        confidence = np.array([each.confidence for each in settings.views if each.view in texts])

        # Other series follow the views by regression, which on a few drawn children is noise.
        fewest = len(views) + _SPARE_CHILDREN if self._is_drawn else 2

        def returns(children: Stage) -> Floats:
            return blended(children, weights, values, confidence, settings.tau, self.horizon, self._years)

        after = self._at_every_node(stages, returns, range(count), fewest)
        prior, posterior = (
            weights @ a_year(root.probability @ root.returns, self._years) for root in (stages[0], after[0])
        )
        table = {"view": texts, "method": "black_litterman", "prior": prior, "posterior": posterior}
        self._views += [pd.DataFrame(table)] if texts else []
        return after

    def _believe(self, texts: Sequence[str], weights: Mapping[Mix, Floats]) -> None:
        for view in (each for text in texts for each in comparisons(text) if each.function == "mean"):
            self.believed |= set(np.flatnonzero(coefficients(view, weights)).tolist())

    def _at_every_node(
        self,
        stages: Sequence[Stage],
        returns: Callable[[Stage], Floats],
        moved: Sequence[int],
        fewest: int = 2,
    ) -> tuple[Stage, ...]:
        """`returns` gives the new ones of one node's children."""

        def change(stage: Stage) -> Floats:
            return np.vstack([returns(children) for children in stage.families()])

        after = self._changed(stages, change, fewest)
        means = after[0].probability @ after[0].returns
        self.means |= {at: float(means[at]) for at in moved}
        return after

    def _changed(self, stages: Sequence[Stage], change: Change, fewest: int = 2) -> tuple[Stage, ...]:
        after, chances = [], np.ones(1)
        for stage in stages:
            after.append(changed(stage, change, chances, is_drawn=self._is_drawn, fewest=fewest))
            chances = chances[stage.parent] * stage.probability
        return tuple(after)

    def _usable(self, texts: Sequence[str]) -> tuple[list[str], dict[Mix, Floats]]:
        """The views whose series all have scenarios today, and the weights of their mixes."""
        usable, weights = list[str](), dict[Mix, Floats]()
        for text in texts:
            own = {
                mix: mix_weights(mix, self.market.universe, self.subset.variables) for mix in mixes_in(text)
            }
            known = {mix: found for mix, found in own.items() if found is not None}
            if len(known) < len(own):
                self.notes.append(
                    Note("view_unused", f"'{text}' was left out: a series in it has no scenarios.")
                )
            else:
                usable.append(text)
                weights |= known
        return usable, weights
