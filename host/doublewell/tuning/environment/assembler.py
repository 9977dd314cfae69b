"""From equations to the steps of `contract.environment`, in an order that leaves few idle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...contract.environment import (
    ENVIRONMENT_STEP,
    REPORTED_STATES,
    RING_LATENCY,
    RING_PLACE,
    STATE_LATENCY,
    STATES,
    STEP_WORDS,
    STEPS,
    WEIGHT,
    Input,
    Result,
    Start,
    Store,
)
from ...contract.formats import MANTISSA, OPERAND, SHIFT, WORD

LARGEST_PAIR_SCALE = 2.0 ** (WEIGHT.headroom + OPERAND.fraction - MANTISSA.fraction)


class Past(NamedTuple):
    """What a state was given so many windows ago."""

    name: str
    age: int


Factor = Input | str | Past
"""A name is a state, as the equations before have left it."""


class Term(NamedTuple):
    """With a `second` state, the weight must be a power of two."""

    weight: float
    factor: Factor
    second: str | None = None


def past(name: str, age: int) -> Factor:
    return Past(name, age) if age else name


class Equation(NamedTuple):
    target: str
    terms: Sequence[Term]
    start: Start = Start.ZERO
    result: Result = Result.STORE

    def reads(self) -> list[tuple[int, str | Past]]:
        """Each factor, after the number of its step."""
        found = [(n, each) for n, term in enumerate(self.terms) for each in term[1:]]
        found += [(0, self.target)] * (self.start is Start.TARGET)
        return [(n, each) for n, each in found if isinstance(each, str | Past)]


@dataclass(frozen=True)
class Schedule:
    """Where each equation begins. That does not depend on the weights, or on ages above 0."""

    firsts: tuple[int, ...]
    emitting: int
    """The step that emits."""
    cycles: int
    """The fewest in a window."""

    @classmethod
    def of(cls, equations: Sequence[Equation]) -> "Schedule":
        """The result is as if they were worked out in turn. Earlier ones get the earlier places."""
        taken, firsts = set[int](), list[int]()
        stored, read = dict[str, int](), dict[str, int]()
        """The step on which a state is given its value, and the last to have read its old one."""
        emitting = 0
        for equation in equations:
            length, states = len(equation.terms), _states(equation)
            first = max(
                0,
                read.get(equation.target, 0) - STATE_LATENCY - length + 2,
                *(stored[name] + STATE_LATENCY - n for n, name in states if name in stored),
            )
            while not taken.isdisjoint(range(first, first + length)):
                first += 1
            taken.update(range(first, first + length))
            firsts.append(first)
            for n, name in states:
                read[name] = max(read.get(name, 0), first + n)
            stored[equation.target] = first + length - 1
            if equation.result is Result.EMIT:
                emitting = stored[equation.target]
        # One step stays idle, so that the last one's store is not the next window's opening.
        cycles = max(taken) + 2
        for equation, first in zip(equations, firsts, strict=True):
            for n, factor in equation.reads():
                name, latency = (
                    (factor, STATE_LATENCY)
                    if isinstance(factor, str)
                    else (factor[0], RING_LATENCY)
                )
                cycles = max(cycles, stored[name] + latency - first - n)
        assert max(taken) < STEPS
        return cls(tuple(firsts), emitting, cycles)


def _states(equation: Equation) -> list[tuple[int, str]]:
    return [(n, factor) for n, factor in equation.reads() if isinstance(factor, str)]


def ring_places(equations: Sequence[Equation]) -> tuple[dict[str, int], int]:
    """Where each state that has a past enters the ring, and how much of that they take."""
    ages: dict[str, int] = {}
    for equation in equations:
        for _, factor in equation.reads():
            if isinstance(factor, Past):
                ages[factor.name] = max(ages.get(factor.name, 0), factor.age)
    places, end = {}, 0
    for name, age in ages.items():
        places[name], end = end, end + age + 1
    return places, end


def assemble(
    equations: Sequence[Equation], reported: Sequence[str], layout: Sequence[Equation] = ()
) -> list[int]:
    """The program's words. Its states and its ring lie as they would for `layout`, if given.

    Raises:
        OverflowError: A weight is too large.
    """
    assert len(reported) == REPORTED_STATES
    layout = layout or equations
    names = dict.fromkeys([*reported, *(equation.target for equation in layout)])
    numbers, (places, used) = {name: n for n, name in enumerate(names)}, ring_places(layout)
    assert len(numbers) <= STATES and used <= RING_PLACE.highest
    steps = [0] * STEPS
    for equation, first in zip(equations, Schedule.of(equations).firsts, strict=True):
        for n, (weight, factor, second) in enumerate(equation.terms):
            if isinstance(factor, Past):
                store, place = Store.RING, places[factor.name] + factor.age
            elif isinstance(factor, str):
                store, place = Store.STATE, numbers[factor]
            else:
                store, place = Store.INPUT, factor
            steps[first + n] = ENVIRONMENT_STEP.pack(
                store=store,
                place=place,
                weight=_pair(weight, numbers[second]) if second else WEIGHT.encode(weight),
                paired=bool(second),
                start=Start.TOTAL if n else equation.start,
                result=equation.result if n == len(equation.terms) - 1 else Result.NONE,
                target=numbers[equation.target],
                to_ring=equation.target in places,
                ring_place=places.get(equation.target, 0),
            )
    return [WORD.from_bits(step >> WORD.width * n) for step in steps for n in range(STEP_WORDS)]


def pair_scale(wanted: float) -> float:
    """The largest weight of a pair that is no more than `wanted`, or else the least of all."""
    shift = min(max(math.ceil(math.log2(LARGEST_PAIR_SCALE / wanted)), 0), SHIFT.highest)
    return LARGEST_PAIR_SCALE / 2**shift


def _pair(scale: float, state: int) -> int:
    assert scale == pair_scale(scale)
    return round(math.log2(LARGEST_PAIR_SCALE / scale)) << MANTISSA.width | state
