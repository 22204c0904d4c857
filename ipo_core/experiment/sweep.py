"""Expands an experiment into its variants: every strategy at every combination of swept values."""

import copy
import datetime as dt
import json
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

from pydantic import ValidationError

from ipo_core.backtest.execution import Bands
from ipo_core.errors import InputError, nearest, within
from ipo_core.experiment.experiment import Experiment, Strategy
from ipo_core.experiment.validation import problems
from ipo_core.ledger.collateral import Collateral
from ipo_core.ledger.costs import Costs
from ipo_core.ledger.option_programme import OptionSettings
from ipo_core.ledger.schedule import HedgeProgramme
from ipo_core.mandate.mandate import Mandate
from ipo_core.mandate.references import Reference
from ipo_core.market.calendar import row_of
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.plugins.registry import BUILT_IN, Registry
from ipo_core.settings import Settings, normalise_key

MAX_VARIANTS = 10_000
OVERRIDDEN = ("costs", "mandate", "forwards", "options", "collateral", "bands", "benchmark", "liabilities")
"""The experiment's blocks that a strategy overrides key by key."""
_OF_STRATEGY = ("model", "scenarios", *OVERRIDDEN, "universe")
_OF_EXPERIMENT = ("seed", "data", "frontier", "backtest")


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    number: int
    """The strategy's place in the file."""
    swept: dict[str, Any]
    experiment: Experiment
    """With this strategy alone, and the swept values in place."""
    rolls_from: dt.date | None = None
    """An earlier date than its backtest's start, from which rolls and recurring flows count."""

    @property
    def strategy(self) -> Strategy:
        return self.experiment.strategies[0]

    def block(self, name: str) -> Any:
        """One of the OVERRIDDEN: the experiment's, with the keys that the strategy gives."""
        own = getattr(self.strategy, name)
        given = {key: getattr(own, key) for key in own.model_fields_set}
        if isinstance(own, Reference) and {"weights", "index", "cash_flows"} & set(given):
            if "cash_flows" in given or getattr(getattr(self.experiment, name), "cash_flows", None):
                return own
            given = {key: getattr(own, key) for key in Reference.model_fields} | given
        return getattr(self.experiment, name).model_copy(update=given)

    @property
    def costs(self) -> Costs:
        return self.block("costs")

    @property
    def mandate(self) -> Mandate:
        return self.block("mandate")

    @property
    def forwards(self) -> HedgeProgramme:
        return self.block("forwards")

    @property
    def options(self) -> OptionSettings:
        return self.block("options")

    @property
    def collateral(self) -> Collateral:
        return self.block("collateral")

    def anchor_row(self, market: Market) -> int | None:
        """That of `rolls_from`."""
        return row_of(market.dates, self.rolls_from, forward=True) if self.rolls_from else None

    def with_backtest(self, **keys: Any) -> "Variant":
        backtest = self.experiment.backtest.model_copy(update=keys)
        return replace(self, experiment=self.experiment.model_copy(update={"backtest": backtest}))

    def with_strategy(self, **keys: Any) -> "Variant":
        strategies = [self.strategy.model_copy(update=keys)]
        return replace(self, experiment=self.experiment.model_copy(update={"strategies": strategies}))

    @cached_property
    def bands(self) -> Bands:
        return self.block("bands")


def variants(experiment: Experiment) -> list[Variant]:
    """If any may choose options, the scenarios of all have implied volatilities by default."""
    found = _swept(experiment)
    if not any(leg.is_chosen for each in found for leg in each.options.legs):
        return found
    return [
        each.with_strategy(scenarios=own.model_copy(update={"currency_volatility": "implied"}))
        if (own := each.strategy.scenarios) and own.currency_volatility is None
        else each
        for each in found
    ]


def _swept(experiment: Experiment) -> list[Variant]:
    """A swept key of a model or a generator leaves alone the strategies whose kind does not have it."""
    sweep = experiment.sweep
    count = len(experiment.strategies) * prod(map(len, sweep.values()))
    if count > MAX_VARIANTS:
        with within("sweep"):
            raise InputError(f"it makes {count:,} strategies, and {MAX_VARIANTS:,} are allowed. Split it up.")
    if not sweep:
        return [
            Variant(strategy.name, number, {}, experiment.model_copy(update={"strategies": [strategy]}))
            for number, strategy in enumerate(experiment.strategies)
        ]
    for key, values in sweep.items():
        with within("sweep", key):
            _check(key, values)
            if sum(_parts(other) == _parts(key) for other in sweep) > 1:
                raise InputError("this key is given twice. Remove one.")
    plain: dict[str, Any] = experiment.to_dict() | {"sweep": {}}
    found, used = [], set()
    for number, strategy in enumerate(plain["strategies"]):
        for chosen in product(*sweep.values()):
            swept = dict(zip(sweep, chosen, strict=True))
            given = copy.deepcopy(plain | {"strategies": [strategy]})
            # A kind decides which other keys exist, so it goes in first.
            for key in sorted(
                swept, key=lambda key: (key.count("."), not normalise_key(key).endswith(".kind"))
            ):
                if _put(given, key, copy.deepcopy(swept[key]), experiment.registry):
                    used.add(key)
            name = f"{strategy['name']}[{','.join(f'{key}={shown(value)}' for key, value in swept.items())}]"
            found.append(Variant(name, number, swept, _validated(given, experiment, name)))
    for key in sweep.keys() - used:
        block, name = map(normalise_key, key.split(".")[:2])
        blocks = filter(None, (getattr(variant.strategy, block) for variant in found))
        known = {field for each in blocks for field in experiment.registry.keys(block, each.kind)}
        with within("sweep", key):
            raise InputError(f"no strategy's {block} has this key. {nearest(name, sorted(known))}")
    return found


def by_currency(variant: Variant, universe: Universe) -> list[Variant]:
    """The variant; or with `universe: each_currency`, one for the assets of each currency."""
    if list(map(normalise_key, variant.strategy.universe)) != ["each_currency"]:
        return [variant]
    found = []
    for currency in (universe.currencies[c] for c in sorted(set(universe.currency_of))):
        own = variant.with_strategy(universe=[f"currency:{currency}"])
        found.append(replace(own, name=f"{variant.name}[universe={currency}]"))
    return found


def _check(key: str, values: list[Any]) -> None:
    block = normalise_key(key.split(".")[0])
    if block not in _OF_STRATEGY + _OF_EXPERIMENT:
        raise InputError(f"'{block}' cannot be swept. {nearest(block, _OF_STRATEGY + _OF_EXPERIMENT)}")
    if len(set(map(shown, values))) < len(values):
        raise InputError("a value is listed twice. Remove one.")


def names_a_market(key: str) -> bool:
    """Whether sweeping this key chooses where the data comes from."""
    return _parts(key) in (["data"], ["data", "path"], ["data", "synthetic"])


def reads_a_market(key: str) -> bool:
    """Whether sweeping this key changes how a market's files are read."""
    return _parts(key)[:2] == ["data", "format"]


def hedged_by(key: str) -> str | None:
    """What a swept hedge ratio applies to: `all`, or an entry of its table. None for any other key."""
    block, name, entry, *_ = *_parts(key), "all", "all"
    return entry if (block, name) == ("model", "hedge_ratio") else None


def sets_the_tenor(key: str) -> bool:
    return _parts(key) == ["forwards", "tenor"]


def _parts(key: str) -> list[str]:
    """A block, its key and an entry of that key's table. Only the entry keeps its spelling."""
    parts = key.split(".", 2)
    return [*map(normalise_key, parts[:2]), *parts[2:]]


def _put(given: dict[str, Any], key: str, value: Any, registry: Registry) -> bool:
    """Sets a dotted key. False if the strategy's kind of model or scenarios has no such key."""
    parts = _parts(key)
    target = given["strategies"][0] if parts[0] in _OF_STRATEGY else given
    if len(parts) > 1 and parts[0] in BUILT_IN:
        block = target.get(parts[0])
        if not isinstance(block, dict):
            return False
        kind = normalise_key(block.get("kind"))
        # A withdrawn key is set, so that it is refused with its remedy.
        withdrawn = BUILT_IN[parts[0]].get(kind, Settings).withdrawn
        if kind in registry.kinds(parts[0]) and parts[1] not in (*registry.keys(parts[0], kind), *withdrawn):
            return False
    if len(parts) == 3 and parts[0] in ("costs", "mandate", "benchmark", "liabilities"):
        # One entry of a table: the rest of the table stays.
        own = target[parts[0]] if isinstance(target.get(parts[0]), dict) else {}
        inherited = (given.get(parts[0], {}) | own).get(parts[1], {})
        table = (
            inherited if isinstance(inherited, dict) else {} if inherited is None else {"default": inherited}
        )
        target[parts[0]] = own | {parts[1]: table}
    if parts[:2] == ["model", "hedge_ratio"] and len(parts) == 3:
        ratio = target["model"].get("hedge_ratio", 0.0)
        target["model"]["hedge_ratio"] = ratio if isinstance(ratio, dict) else {"default": ratio}
    for part in parts[:-1]:
        if not isinstance(target.get(part), dict):
            target[part] = {}
        target = target[part]
    target[parts[-1]] = value
    return True


def _validated(given: dict[str, Any], experiment: Experiment, name: str) -> Experiment:
    try:
        return Experiment.model_validate(
            given, context={"folder": experiment.origin.folder, "registry": experiment.registry}
        )
    except ValidationError as error:
        keys, message = problems(error, given)[0]
        place = ".".join(map(str, keys[2:] if keys[:1] == ("strategies",) else keys))
        with within("sweep"):
            raise InputError(f"in {name}, {place}: {message}") from None


def shown(value: Any) -> str:
    if isinstance(value, list | dict | bool) or value is None:
        return json.dumps(value, default=str, ensure_ascii=False).replace('"', "")
    return str(value)
