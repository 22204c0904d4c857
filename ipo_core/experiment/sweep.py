"""Expands an experiment into its variants: every strategy at each swept combination, and its candidates."""

import copy
import random
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

from pydantic import ValidationError

from ipo_core.errors import InputError, nearest, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.tuning import Grid, Tune
from ipo_core.experiment.validation import problems
from ipo_core.experiment.variant import OVERRIDDEN, Variant, shown, suffix
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.market.universe import Universe
from ipo_core.plugins.registry import BUILT_IN, Registry
from ipo_core.settings import Settings, normalise_key

MAX_VARIANTS = 10_000
_OF_STRATEGY = ("model", "scenarios", *OVERRIDDEN, "universe", "tune")
_OF_EXPERIMENT = ("seed", "data", "frontier", "backtest")
_AVERAGED = ("model", "scenarios", "mandate", "universe", "seed")
"""The blocks in which candidates may differ if their portfolios are to be averaged."""
_TUNED = (*_AVERAGED, *OVERRIDDEN, "backtest")


def variants(experiment: Experiment) -> list[Variant]:
    """If any may choose options, the scenarios of all have implied volatilities by default."""
    found = [_with_candidates(each, experiment) for each in _swept(experiment)]
    every = [own for each in found for own in each.candidates or [each]]
    if len(every) > MAX_VARIANTS:
        with within("strategies"):
            raise InputError(
                f"there are {len(every):,} candidates, and {MAX_VARIANTS:,} are allowed. Tune fewer."
            )
    if not any(leg.is_chosen for each in every for leg in each.options.legs):
        return found
    return [each.with_each(_at_implied) for each in found]


def _at_implied(variant: Variant) -> Variant:
    if (own := variant.strategy.scenarios) and own.currency_volatility is None:
        return variant.with_strategy(scenarios=own.model_copy(update={"currency_volatility": "implied"}))
    return variant


def _swept(experiment: Experiment) -> list[Variant]:
    """A swept key of a model or a generator leaves alone the strategies whose kind does not have it."""
    sweep = experiment.sweep
    if not sweep:
        return [
            Variant(strategy.name, number, {}, experiment.model_copy(update={"strategies": [strategy]}))
            for number, strategy in enumerate(experiment.strategies)
        ]
    with within("sweep"):
        if (count := len(experiment.strategies) * prod(map(len, sweep.values()))) > MAX_VARIANTS:
            raise InputError(f"it makes {count:,} strategies, and {MAX_VARIANTS:,} are allowed. Split it up.")
        _check(sweep, _OF_STRATEGY + _OF_EXPERIMENT, "swept")
        plain: dict[str, Any] = experiment.to_dict() | {"sweep": {}}
        found, used = [], set[str]()
        for number, strategy in enumerate(plain["strategies"]):
            for chosen in product(*sweep.values()):
                swept = dict(zip(sweep, chosen, strict=True))
                name, given = strategy["name"] + suffix(swept), plain | {"strategies": [strategy]}
                found.append(Variant(name, number, swept, _with_values(given, swept, experiment, name, used)))
        _check_used(sweep.keys() - used, found, experiment.registry)
    return found


def _with_candidates(variant: Variant, experiment: Experiment) -> Variant:
    if (tune := variant.strategy.tune) is None:
        return variant
    with within("strategies", variant.number, "tune"):
        combinations = _sampled(tune, variant.experiment.seed)
        with within("grid"):
            _check_grid(tune, variant.swept)
            plain, found, used = variant.experiment.to_dict(), [], set[str]()
            del plain["strategies"][0]["tune"]
            for tuned in combinations:
                own = _with_values(plain, tuned, experiment, variant.name + suffix(tuned), used)
                found.append(replace(variant, experiment=own, tuned=tuned))
            _check_used(tune.grid.keys() - used, found, experiment.registry)
            _check_one_book(found)
        if tune.best > 1 and any(each.strategy.model.chance_constraint() for each in found):
            with within("best"):
                raise InputError("an average of portfolios may break a chance constraint. Set this to 1.")
    return replace(variant, candidates=tuple(found))


def _sampled(tune: Tune, seed: int) -> list[dict[str, Any]]:
    """The combinations, or a sample of them, in the grid's order. A large grid is never listed."""
    total = prod(map(len, tune.grid.values()))
    count, rng, numbers = min(total, tune.sample or total), random.Random(seed), set[int]()
    if count > MAX_VARIANTS:
        raise InputError(f"it has {count:,} candidates, and {MAX_VARIANTS:,} are allowed. Give a `sample`.")
    if tune.best > count:
        with within("best"):
            raise InputError(f"there are only {count} candidates. Lower it.")
    for last in range(total - count, total):  # Floyd's algorithm
        numbers.add(last if (drawn := rng.randint(0, last)) in numbers else drawn)
    found = []
    for number in sorted(numbers):
        values = {}
        for key, choices in reversed(tune.grid.items()):
            number, place = divmod(number, len(choices))
            values[key] = choices[place]
        found.append(dict(reversed(values.items())))
    return found


def _check_grid(tune: Tune, swept: dict[str, Any]) -> None:
    _check(tune.grid, _TUNED, "tuned")
    for key in tune.grid:
        with within(key):
            if _parts(key) in map(_parts, swept):
                raise InputError("this key is swept too. Remove one.")
            if _parts(key)[0] == "backtest" and _parts(key)[1:] != ["every"]:
                raise InputError("candidates share their dates and money. Sweep this key instead.")
            if tune.best > 1 and _parts(key)[0] not in _AVERAGED:
                raise InputError(
                    f"only candidates that differ in {', '.join(_AVERAGED)} can be averaged. Remove `best`."
                )


def _check_one_book(candidates: list[Variant]) -> None:
    """What judges a book, or accrues on it between trades, cannot change with the choice."""
    for block, keys in (("benchmark", None), ("liabilities", None), ("costs", set(HoldingRates._fields))):
        first, *others = (each.block(block).model_dump(include=keys) for each in candidates)
        for key in (key for other in others for key in first if other[key] != first[key]):
            raise InputError(f"one book cannot change {block}.{key} as it goes. Sweep that key instead.")


def by_currency(variant: Variant, universe: Universe) -> list[Variant]:
    """The variant; or with `universe: each_currency`, one for the assets of each currency."""
    if list(map(normalise_key, variant.strategy.universe)) != ["each_currency"]:
        return [variant]

    def only(currency: str, own: Variant) -> Variant:
        own = own.with_strategy(universe=[f"currency:{currency}"])
        return replace(own, name=f"{variant.name}[universe={currency}]")

    currencies = (universe.currencies[at] for at in sorted(set(universe.currency_of)))
    return [variant.with_each(partial(only, currency)) for currency in currencies]


def _check(grid: Grid, blocks: tuple[str, ...], verb: str) -> None:
    for key, values in grid.items():
        with within(key):
            if (block := _parts(key)[0]) not in blocks:
                raise InputError(f"'{block}' cannot be {verb}. {nearest(block, dict.fromkeys(blocks))}")
            if len(set(map(shown, values))) < len(values):
                raise InputError("a value is listed twice. Remove one.")
            if sum(_parts(other) == _parts(key) for other in grid) > 1:
                raise InputError("this key is given twice. Remove one.")


def _check_used(unused: set[str], found: list[Variant], registry: Registry) -> None:
    for key in sorted(unused):
        block, name = _parts(key)[:2]
        with within(key):
            if block == "tune":
                raise InputError("no strategy has a `tune` block. Add one.")
            blocks = filter(None, (getattr(variant.strategy, block) for variant in found))
            known = {field for each in blocks for field in registry.keys(block, each.kind)}
            raise InputError(f"no strategy's {block} has this key. {nearest(name, sorted(known))}")


def _with_values(
    plain: dict[str, Any], values: dict[str, Any], experiment: Experiment, name: str, used: set[str]
) -> Experiment:
    """`plain` has one strategy. The keys that it could take are added to `used`."""
    given = copy.deepcopy(plain)
    # A kind decides which other keys exist, so it goes in first.
    for key in sorted(values, key=lambda key: (key.count("."), not normalise_key(key).endswith(".kind"))):
        if _put(given, key, copy.deepcopy(values[key]), experiment.registry):
            used.add(key)
    try:
        return Experiment.model_validate(
            given, context={"folder": experiment.origin.folder, "registry": experiment.registry}
        )
    except ValidationError as error:
        keys, message = problems(error, given)[0]
        place = ".".join(map(str, keys[2:] if keys[:1] == ("strategies",) else keys))
        raise InputError(f"in {name}, {place}: {message}") from None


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
    if len(parts) > 1 and parts[0] == "tune" and not target.get("tune"):
        return False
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
