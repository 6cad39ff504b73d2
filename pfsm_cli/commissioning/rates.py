"""Which rates a bench holds, at which of them to measure the mirror, and at which to run its loop."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import CheckError
from pfsm_cli.model.mirror import Continuous, Model
from pfsm_cli.model.notes import RateFigures
from pfsm_cli.model.sampling import held_sine_ripple
from pfsm_cli.rig import MOST_MISSED, RATE_ROOM, RESONANCE_MARGIN, Rig
from pfsm_cli.runtime.checkup.examination import TICK_WORK

log = logging.getLogger(__name__)

HIGHEST_RESONANCE = 8000.0  # Hz; assumed: an amplifier and a sensor hide what is faster
_STEPS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8)  # in a decade; a card's clock can be divided down to each
_FASTEST = 20_000.0  # Hz; it shows the highest resonance as it is
_OVERSAMPLING = 10  # the most that a mirror is measured faster than its loop; a slow loop is for a slow mirror
_SECOND_RATE = 0.85  # of the first; no two aliases up to four times the first rate then fall together as a rule
_ALIASES = 4  # so two rates reach that far
_FAST_SINE = 200.0  # Hz, or a tenth of a slower rate
_LEAST_SAMPLES = 5  # in a cycle of that sine
_UNSEEN_RIPPLE = 0.001  # relative rms; about half of what a 12-bit sensor's noise adds to the RMSE of a large sine
_LITTLE_GAINED = 1.15  # the loop's lag, over that at the fastest rate


class Held(NamedTuple):
    """Hz, rising."""

    loop: list[float]  # that a loop may be run at
    second: list[float]  # further ones, to tell aliases apart


def worth_trying(rig: Rig, chooses: bool) -> Held:
    top = max(rig.rate, _FASTEST if chooses else min(_FASTEST, _OVERSAMPLING * rig.rate))
    ladder = {round(step * decade) for step in _STEPS for decade in (100, 1000, 10_000)}
    loop = sorted({float(rate) for rate in ladder if rate <= top} | {rig.rate})
    return Held(loop, [round(_SECOND_RATE * rate, 3) for rate in loop])


def fastest_on_the_clock(timing: dict[str, Any], rig: Rig) -> float:
    """For a card that the PC must keep up with, from what `check` found. A card's own clock is tried at one rate."""
    with_room = 1 / (RATE_ROOM * (1e-6 * timing["io_p99_us"] + TICK_WORK))
    held = timing["highest_rate_held_hz"]
    if timing["own_clock"] and held:
        return float(with_room)
    return float(min(with_room, held or rig.rate))


def cut_to_held(
    rates: list[float], choose: Callable[[list[float]], float], missed_at: Callable[[float], float]
) -> list[float]:
    """The slowest of `rates`, so many that the one chosen from them holds in a trial of its own."""
    while rates:
        rate = choose(rates)
        if (missed := missed_at(rate)) <= MOST_MISSED:
            return rates
        log.info("at %g Hz this PC missed %.0f %% of the deadlines, so the rate must be lower.", rate, 100 * missed)
        rates = [each for each in rates if each < rate]
    raise CheckError("this PC missed too many deadlines at each rate; close other programs, or state a --rate.")


def highest_sought(rig: Rig, fastest: float) -> float:
    """Hz of a resonance."""
    return rig.limits.resonance or min(HIGHEST_RESONANCE, _ALIASES * fastest)


def revealing_rates(held: Held, rig: Rig, fastest: float) -> list[float]:
    """Those that together show the true resonances; none if the device has no such."""
    if highest_sought(rig, fastest) <= fastest / 2:
        return [fastest]
    # Half the rate, or two thirds, has the same aliases in the same places.
    slower = [rate for rate in {*held.loop, *held.second} if 0.7 < rate / fastest < 0.95]
    return [fastest, min(slower, key=lambda rate: abs(rate / fastest - _SECOND_RATE))] if slower else []


def usual_lag(frequencies: Array, gains: Array) -> float:
    """s: the median of the group delay, which passes over a resonance. Feedback can undo that, but not a delay."""
    turns = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=(1, 2)))
    return max(float(np.median(-turns / (2 * np.pi * np.diff(frequencies)))), 0.0)


def figures_at(model: Model, continuous: Continuous, rate: float, sine: float) -> RateFigures:
    """The ripple is the worst with the resonances anywhere within their margin. The lag is that of a slow sine."""
    dynamics = continuous.dynamics.scaled(1 / model.output_scale())
    detunings = 1 + RESONANCE_MARGIN * np.linspace(-1, 1, 21)
    ripple = max(held_sine_ripple(dynamics, continuous.latency_at(rate), sine, rate * each) for each in detunings)
    low = np.linspace(sine / 20, 2 * sine, 40)
    lag = usual_lag(low, dynamics.response(low)) + continuous.latency_at(rate) + 0.5 / rate
    return RateFigures(rate_hz=rate, sine_hz=sine, ripple=float(ripple), lag_s=float(lag))


def best_rate(model: Model, continuous: Continuous, rates: Sequence[float]) -> RateFigures:
    """The lowest with next to no ripple and hardly more lag than the fastest; failing that, the least ripple."""
    sine = min(_FAST_SINE, max(rates) / 10)
    found = [figures_at(model, continuous, rate, sine) for rate in sorted(rates) if rate >= _LEAST_SAMPLES * sine]
    enough = max(_UNSEEN_RIPPLE, _LITTLE_GAINED * min(each["ripple"] for each in found))
    smooth = [each for each in found if each["ripple"] <= enough]
    return next(each for each in smooth if each["lag_s"] <= _LITTLE_GAINED * smooth[-1]["lag_s"])
