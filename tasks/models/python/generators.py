"""Random numbers in a user's model: the generator that it is given, and any that it brings."""

import dis
import pickle
import random
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import FrameType
from typing import Any

import numpy as np

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.fingerprint import Fingerprint, is_users

OWN_GENERATOR = (
    "The model draws from a random generator of its own. Unless it seeds that for each run, "
    "workers may repeat each other's draws, and results cannot be reproduced: give it an `rng` "
    "parameter, and draw from that or seed from it."
)
_MOST_DRAWS = 1 << 20
_MOST_SEARCHES = 12  # of 5 ms each
_MOST_KEPT = 16


class SharedDrawError(StudyError):
    pass


class ArrayGenerator(np.random.Generator):
    """For a call with many runs, which must not all get one draw."""


def _refusing_scalars(name: str) -> Callable[..., Any]:
    def draw(self: np.random.Generator, *arguments: Any, **options: Any) -> Any:
        drawn = getattr(np.random.Generator, name)(self, *arguments, **options)
        if np.ndim(drawn) == 0:
            raise SharedDrawError(
                f"model: rng.{name}() gave one number, which every run in a vectorized call would "
                "share; give it size=len(...) of an input"
            )
        return drawn

    return draw


for _name in dir(np.random.Generator):
    if _name[0] != "_" and _name not in ("bit_generator", "bytes", "shuffle", "spawn"):
        setattr(ArrayGenerator, _name, _refusing_scalars(_name))


def _state(generator: Any) -> Any:
    if generator is random or isinstance(generator, random.Random):
        return generator.getstate()
    legacy = isinstance(generator, np.random.RandomState)
    return pickle.dumps(generator.get_state(legacy=False) if legacy else generator.state)


def _bits_at(state: Any) -> np.random.BitGenerator:
    if isinstance(state, bytes):
        state = pickle.loads(state)
    else:  # Python's own is the same Mersenne twister
        *key, place = state[1]
        state = {"bit_generator": "MT19937", "state": {"key": key, "pos": place}}
    bits: np.random.BitGenerator = getattr(np.random, state["bit_generator"])(0)
    bits.state = state
    return bits


def _leads_to(before: Any, after: Any) -> bool:
    """Whether draws alone, with no seeding, would take a generator from one state to the other."""
    try:
        bits, (first, second) = _bits_at(before), _bits_at(after).random_raw(2)
    except (AttributeError, KeyError, TypeError, ValueError):  # one that numpy does not have
        return True
    stream = bits.random_raw(_MOST_DRAWS)
    return bool(((stream[:-1] == first) & (stream[1:] == second)).any())


def _is_users_bare_call(frame: FrameType) -> bool:
    """Whether the user's own code is in a call with no arguments, such as `RandomState()`."""
    operation, count = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
    bare = dis.opname[operation] in ("CALL", "PRECALL") and count == 0
    return bare and is_users(frame.f_globals.get("__name__"))


class OwnGenerators:
    """Notices a model's draws from generators that are not seeded for each run.

    Make it before the model is loaded, to see those that the model makes without a seed.
    """

    def __init__(self) -> None:
        self._states: list[tuple[Any, Any]] = []  # each generator, and how it last was
        self._unseeded: list[tuple[Any, Any]] = []
        self._may_seed, self._searches, self._found = False, _MOST_SEARCHES, False
        self._notice_unseeded()

    def follow(self, function: Any, takes_rng: bool) -> None:
        """Once it is loaded. What it drew until then is no draw of a run's."""
        generators = [np.random.mtrand._rand, *(each for each, _ in self._unseeded)]
        with suppress(Exception):  # a module may hold things that cannot be looked into
            reached = Fingerprint(function, hashing=False)
            generators += reached.generators
            seeds = any("seed" in name.lower() or "state" in name for name in reached.names)
            self._may_seed = takes_rng and seeds
        self._states = [(each, _state(each)) for each in generators]
        self._unseeded, self._found = [], False

    def notes(self) -> set[str]:
        unseeded, self._unseeded = self._unseeded, []
        self._found |= any(self._drew(each, state) for each, state in unseeded)
        for i, (generator, before) in enumerate(self._states):
            if not self._found and (after := _state(generator)) != before:
                self._states[i] = generator, after
                self._found = self._drew(generator, before)
        return {OWN_GENERATOR} if self._found else set()

    def _drew(self, generator: Any, before: Any) -> bool:
        if (after := _state(generator)) == before or not self._may_seed:
            return bool(after != before)
        self._searches -= 1
        return self._searches >= 0 and _leads_to(before, after)

    def _notice_unseeded(self) -> None:
        module: Any = np.random.bit_generator
        make, entropy, seed = np.random.default_rng, module.randbits, random.Random.seed

        def keep(generator: Any) -> None:
            if not self._found and len(self._unseeded) < _MOST_KEPT:
                self._unseeded.append((generator, _state(generator)))

        @wraps(make)
        def default_rng(seed: Any = None) -> np.random.Generator:
            generator = make(seed)
            if seed is None:
                keep(generator.bit_generator)
            return generator

        # numpy also takes entropy for a generator that it then seeds, as in `RandomState(1)`.
        def randbits(count: int) -> Any:
            self._found |= _is_users_bare_call(sys._getframe(1))
            return entropy(count)

        @wraps(seed)
        def reseed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            seed(generator, a, version)
            caller = sys._getframe(1).f_back  # past `Random.__init__`
            if a is None and caller and _is_users_bare_call(caller):
                keep(generator)

        np.random.default_rng, module.randbits = default_rng, randbits
        random.Random.seed = reseed  # type: ignore[method-assign,assignment]
