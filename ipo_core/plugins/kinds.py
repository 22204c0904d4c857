"""A user's function as the `model` or the `scenarios` block of a strategy."""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.files import file_bytes
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.mandate.mandate import Mandate
from ipo_core.market.market import Market
from ipo_core.market.universe import Subset
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.fixed import FixedRule
from ipo_core.plugins.answers import scenario_tree, target_weights
from ipo_core.plugins.function import UserFunction
from ipo_core.plugins.past import Past
from ipo_core.scenarios.generator import Draw, Fitted, Generator, History
from ipo_core.scenarios.generators.file import FromFile
from ipo_core.settings import Settings, normalise_key


class UserBlock(Settings):
    """The keys that its base class does not know are the function's keyword arguments."""

    _function: UserFunction = PrivateAttr()
    _arguments: dict[str, Any] = PrivateAttr()

    @classmethod
    def of(cls, function: UserFunction, given: Mapping[Any, Any], context: Any) -> Self:
        keys = cls.keys_with(function)
        for key in given:
            if normalise_key(key) not in keys:
                with within(str(key)):
                    raise InputError(f"unknown key. {nearest(normalise_key(key), keys)}")
        common = {key: value for key, value in given.items() if normalise_key(key) in cls.model_fields}
        own = {key: value for key, value in given.items() if key not in common}
        arguments = function.keywords.model_validate(own, context=context)
        block = cls.model_validate(common, context=context)
        block.__pydantic_extra__ = arguments.model_dump(mode="json", exclude_unset=True)
        block.__pydantic_fields_set__ |= arguments.model_fields_set
        block._function, block._arguments = (
            function,
            {key: getattr(arguments, key) for key in arguments.model_fields_set},
        )
        return block

    @classmethod
    def keys_with(cls, function: UserFunction) -> list[str]:
        return [*cls.model_fields, *function.keywords.model_fields]

    @property
    def function(self) -> UserFunction:
        return self._function

    def input_files(self) -> dict[str, Path]:
        """The keyword arguments that are annotated `Path`."""
        own = {key: value for key, value in self._arguments.items() if isinstance(value, Path)}
        return own | super().input_files()

    def canonical(self) -> str:
        """A file counts by its content. The source does not count, so editing a comment changes no draw."""
        digests = {key: _digest(key, path) for key, path in self.input_files().items()}
        return json.dumps(json.loads(super().canonical()) | digests, sort_keys=True)

    def _call(self, date: dt.date, *given: Any) -> Any:
        with self._function.blamed(f"failed on {date}"):
            return self._function.call(*given, **deepcopy(self._arguments))


def _digest(key: str, path: Path) -> str:
    with within(key):
        try:
            return hashlib.sha256(file_bytes(path)).hexdigest()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class UserRule(UserBlock, FixedRule, extra="allow"):
    @property
    def follows_mandate(self) -> bool:
        asked = "within_mandate" in self.model_fields_set
        return self.within_mandate if asked else self._function.within_mandate

    def reads_the_past(self, mandate: Mandate) -> bool:
        return True

    def wanted(self, context: DecisionContext) -> Weights:
        return self._answer(Past(context.market, context.subset, context.held), context)

    def _answer(self, past: Past, context: DecisionContext) -> Weights:
        answer = self._call(past.date, past)
        with self._function.blamed(f"gave an unusable answer on {past.date}"):
            return target_weights(answer, context.universe, context.mandate.allowed)

    def decide(self, context: DecisionContext) -> Decision:
        """A function that hands the book back holds it, and does not borrow to pay a loss on forwards."""
        past = Past(context.market, context.subset, context.held)
        own, book = self._answer(past, context), context.held.rescaled_for(0.0)
        if not past.book_was_read:
            return self._decision(own, context)
        holds, notes = np.allclose(own.assets, book.assets, rtol=0, atol=DUST), []
        may_borrow = context.borrows or context.mandate.settings.max_borrowing > 0
        if book.cash[0] - DUST <= own.cash[0] < -DUST and not may_borrow:
            own = Weights.with_base_cash(context.universe, own.assets / (1 - own.cash[0]), own.forwards)
            notes.append(
                Note("overdraft_paid", "The rule left cash overdrawn, so assets were sold to pay it.")
            )
        return replace(self._decision(own, context), keep_assets=holds).noting(*notes)


class UserGenerator(UserBlock, Generator, extra="allow"):
    may_skip_dates: ClassVar[bool] = False

    def node_numbers(self, market: Market) -> None:
        """Only a draw shows them."""

    def fit(self, history: History) -> Fitted:
        return _Pending(self, history)

    def drawn(self, history: History, rng: np.random.Generator) -> FromFile:
        market = history.market
        past = Past(market, Subset.whole(market.universe))
        answer = self._call(market.date, past, history.horizon, rng)
        with self._function.blamed(f"gave an unusable answer on {market.date}"):
            tree = scenario_tree(answer, market.universe, self._function.title)
        return FromFile(self.kind, tree.stages, tree.nodes, tree.notes)


@dataclass(frozen=True, eq=False)
class _Pending(Fitted):
    """The function fits and draws in one call, which needs the random stream."""

    generator: UserGenerator
    history: History

    def draw(self, rng: np.random.Generator) -> Draw:
        drawn = self.generator.drawn(self.history, rng)
        return Draw(drawn.stages, drawn.notes, fitted=drawn)
