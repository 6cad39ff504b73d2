"""The best prediction filter for a spectrum, within the robustness margin: a constrained Wiener filter.

At each design frequency (a bin) the share of the disturbance that the loop cancels is linear in the taps:

    T = reach H = base + slope Σ taps[k] Aᵏ    (laguerre.py has H and A; `reach` is what the MPC makes of a prediction)

    minimise  Σ power |1 - T|²   while   Re(conj(normal) T) ≤ distance   for every face of that bin's polygon

The polygons are the margin (predictor_margin.py). This QP is solved by a primal-dual interior-point method.
Each Newton step stays inside the polygons, so the taps are safe to use after any step. `work` does a bounded slice of
a step: `compile` calls it until it has converged, and a plan that adapts calls it once per tick.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.controllers.mpc import laguerre
from pfsm_cli.controllers.mpc.laguerre import BINS, FACES, TAPS
from pfsm_cli.jit import EPSILON, ON_HOST, kernel, kernel_part, records

NORMALS = np.exp(2j * np.pi * np.arange(FACES) / FACES)
_TURNS = 4 * BINS  # Aᵏ at bin j is entry k (2 j + 1) of this many steps round the unit circle

# A Newton step goes through these stages. One call of `work` does this many bins or rows of one, about 1 µs' worth.
_ASSEMBLE, _FACTORISE, _SOLVE, _MEASURE, _MOVE = range(5)
_ASSEMBLED_BINS, _FACTORISED_ROWS, _MEASURED_BINS = 8, 4, 16

_BARRIER = 2e-4  # over the cost. Each active face costs about this much; less would follow a new spectrum slowly
_TO_BOUNDARY = 0.95  # of the way to the nearest face, that a step may go
_LEAST_MULTIPLIER = 0.1  # over its last value
_FIRST_MULTIPLIER = 0.01


class Schedule:
    """Of the one Newton step under way. The channels take turns."""

    channel: int
    stage: int
    next: int  # bin or row
    length: float  # of the step, as far as the faces measured so far allow
    steps: int  # finished so far


class Standing:
    """Of one channel."""

    cost: float  # before this step
    excess: float  # the polygons are still enlarged by this share; 0 once the taps have come inside them


class Newton(NamedTuple):
    """Work space of a step. Its matrix is toeplitz[|k - l|] + hankel[k + l]."""

    toeplitz: Array
    hankel: Array
    factor: Array  # its Cholesky factor
    direction: Array  # the right-hand side, and then the change in the taps
    change: Array  # (BINS,), complex: the change in T


class Wiener(NamedTuple):
    power: Array  # (channels, BINS): the disturbance's; the caller may change it at any time
    taps: Array  # (channels, TAPS): the answer so far
    cancelled: Array  # (channels, BINS), complex: T for those taps
    base: Array  # (channels, BINS), complex
    slope: Array  # likewise
    distances: Array  # (channels, BINS, FACES): of each face from T = 0
    multipliers: Array  # likewise
    circle: Array  # (_TURNS,), complex
    newton: Newton
    standing: Array
    schedule: Array


def make_wiener(pole: float, reach: Array, distances: Array, power: Array, taps: Array) -> Wiener:
    """Start from `taps`, which need not be within the polygons. `reach` is complex, of shape (channels, BINS)."""
    angles = laguerre.bin_angles(pole)
    base = reach * laguerre.level_response(pole, angles)
    slope = reach * laguerre.change_response(pole, angles)
    circle = np.exp(-2j * np.pi * np.arange(_TURNS) / _TURNS)
    delays = circle[np.outer(np.arange(TAPS), 2 * np.arange(BINS) + 1) % _TURNS]
    cancelled = base + slope * (taps @ delays)
    extent = ((cancelled[..., None] * NORMALS.conj()).real / distances).max(axis=(1, 2))
    standing = records(Standing, len(taps))
    standing["excess"] = np.where(extent < 1, 0, 2 * extent - 1)
    newton = Newton(
        toeplitz=np.zeros(TAPS),
        hankel=np.zeros(2 * TAPS - 1),
        factor=np.zeros((TAPS, TAPS)),
        direction=np.zeros(TAPS),
        change=np.zeros(BINS, dtype=complex),
    )
    return Wiener(
        power=np.array(power, order="C"),
        taps=np.array(taps, order="C"),
        cancelled=np.array(cancelled, order="C"),
        base=np.array(base, order="C"),
        slope=np.array(slope, order="C"),
        distances=np.array(distances, order="C"),
        multipliers=np.full(distances.shape, _FIRST_MULTIPLIER),
        circle=circle,
        newton=newton,
        standing=standing,
        schedule=records(Schedule, length=1.0),
    )


@kernel_part
def _along(face: int, value: complex) -> float:
    return NORMALS[face].real * value.real + NORMALS[face].imag * value.imag


@kernel_part
def _slack(wiener: Wiener, channel: int, bin: int, face: int) -> float:
    """From T to a face of its polygon. Rounding must not put it on the face, or beyond."""
    distance = wiener.distances[channel, bin, face] * (1 + wiener.standing[channel].excess)
    return max(distance - _along(face, wiener.cancelled[channel, bin]), 8 * EPSILON)


@kernel_part
def _from_taps(wiener: Wiener, channel: int, bin: int, taps: Array) -> complex:
    """Their part of T."""
    total = 0j
    for k in range(TAPS):
        delay = wiener.circle[k * (2 * bin + 1) & (_TURNS - 1)]
        total += complex(taps[k] * delay.real, taps[k] * delay.imag)
    return wiener.slope[channel, bin] * total


@kernel_part
def _cost(wiener: Wiener, channel: int) -> float:
    total = 0.0
    for bin in range(BINS):
        left = 1 - wiener.cancelled[channel, bin]
        total += wiener.power[channel, bin] * (left.real**2 + left.imag**2)
    return total


@kernel_part
def _assemble(wiener: Wiener, channel: int, bin: int) -> None:
    """Add one bin's terms to the Newton system. The cost is scaled to one, so that the spectrum's size is no matter."""
    newton, standing = wiener.newton, wiener.standing[channel]
    if not ON_HOST:  # if T were only ever updated, single precision would carry it away from the taps
        wiener.cancelled[channel, bin] = wiener.base[channel, bin] + _from_taps(
            wiener, channel, bin, wiener.taps[channel]
        )
    cancelled, slope = wiener.cancelled[channel, bin], wiener.slope[channel, bin]
    power = wiener.power[channel, bin] / standing.cost
    # The curvature in T is round_part |ΔT|² + Re(oval_part ΔT²), and `force` is the gradient, negated.
    round_part, oval_part = power, 0j
    force = power * (1 - cancelled)
    for face in range(FACES):
        distance = wiener.distances[channel, bin, face]
        closeness = 1 / _slack(wiener, channel, bin, face)
        stiffness = wiener.multipliers[channel, bin, face] * closeness
        round_part += stiffness / 2
        oval_part += stiffness / 2 * NORMALS[face].conjugate() ** 2
        force -= (_BARRIER * closeness + stiffness * standing.excess * distance) * NORMALS[face]
    round_part *= slope.real**2 + slope.imag**2
    oval_part *= slope * slope
    pull = force.conjugate() * slope
    for k in range(2 * TAPS - 1):
        delay = wiener.circle[k * (2 * bin + 1) & (_TURNS - 1)]
        newton.hankel[k] += (oval_part * delay).real
        if k < TAPS:
            newton.toeplitz[k] += round_part * delay.real
            newton.direction[k] += (pull * delay).real


@kernel_part
def _factorise(newton: Newton, row: int) -> None:
    """One row of the Cholesky factor, with its diagonal inverted. A spoilt pivot leaves that tap as it is."""
    factor = newton.factor
    for column in range(row + 1):
        entry = newton.toeplitz[row - column] + newton.hankel[row + column]
        for k in range(column):
            entry -= factor[row, k] * factor[column, k]
        if column < row:
            factor[row, column] = entry * factor[column, column]
        else:
            entry += 100 * EPSILON * newton.toeplitz[0]  # so that rounding cannot spoil the pivot
            factor[row, row] = 1 / math.sqrt(entry) if entry > 0 else 0.0


@kernel_part
def _solve(newton: Newton) -> None:
    factor, direction = newton.factor, newton.direction
    for row in range(TAPS):
        direction[row] *= factor[row, row]
        for later in range(row + 1, TAPS):
            direction[later] -= factor[later, row] * direction[row]
    for row in range(TAPS - 1, -1, -1):
        direction[row] *= factor[row, row]
        for earlier in range(row):
            direction[earlier] -= factor[row, earlier] * direction[row]


@kernel_part
def _measure(wiener: Wiener, channel: int, bin: int) -> None:
    """Find what the step does at one bin. Shorten it to stay inside the polygon, and update the multipliers."""
    schedule, excess = wiener.schedule[0], wiener.standing[channel].excess
    change = _from_taps(wiener, channel, bin, wiener.newton.direction)
    wiener.newton.change[bin] = change
    for face in range(FACES):
        distance, multiplier = wiener.distances[channel, bin, face], wiener.multipliers[channel, bin, face]
        slack = _slack(wiener, channel, bin, face)
        approach = excess * distance + _along(face, change)
        if schedule.length * approach > _TO_BOUNDARY * slack:
            schedule.length = _TO_BOUNDARY * slack / approach
        wanted = (_BARRIER + multiplier * approach) / slack
        least = _LEAST_MULTIPLIER * multiplier
        wiener.multipliers[channel, bin, face] = wanted if wanted > least else least


@kernel_part
def _move(wiener: Wiener, channel: int) -> None:
    """Take the step, unless it is not finite, and clear the work space for the next."""
    newton, standing, length = wiener.newton, wiener.standing[channel], wiener.schedule[0].length
    if length > 0 and math.isfinite(newton.change[0].real):
        standing.excess *= 1 - length
        for k in range(TAPS):
            wiener.taps[channel, k] += length * newton.direction[k]
        for bin in range(BINS):
            wiener.cancelled[channel, bin] += length * newton.change[bin]
    for k in range(TAPS):
        newton.toeplitz[k] = newton.direction[k] = 0.0
    for k in range(2 * TAPS - 1):
        newton.hankel[k] = 0.0


@kernel_part
def work(wiener: Wiener) -> None:
    """The next slice of a Newton step."""
    schedule = wiener.schedule[0]
    channel, first = schedule.channel, schedule.next
    finished = True
    if schedule.stage == _ASSEMBLE:
        if first == 0:
            wiener.standing[channel].cost = _cost(wiener, channel)
        schedule.next += _ASSEMBLED_BINS
        for bin in range(first, schedule.next):
            _assemble(wiener, channel, bin)
        finished = schedule.next == BINS
    elif schedule.stage == _FACTORISE:
        schedule.next += _FACTORISED_ROWS
        for row in range(first, schedule.next):
            _factorise(wiener.newton, row)
        finished = schedule.next == TAPS
    elif schedule.stage == _SOLVE:
        _solve(wiener.newton)
    elif schedule.stage == _MEASURE:
        schedule.next += _MEASURED_BINS
        for bin in range(first, schedule.next):
            _measure(wiener, channel, bin)
        finished = schedule.next == BINS
    else:
        _move(wiener, channel)
        schedule.channel = (channel + 1) % len(wiener.taps)
        schedule.length = 1.0
        schedule.steps += 1
    if finished:
        schedule.next = 0
        schedule.stage = _ASSEMBLE if schedule.stage == _MOVE else schedule.stage + 1


@kernel
def take_steps(wiener: Wiener, count: int) -> None:
    """`count` whole Newton steps for each channel."""
    last = wiener.schedule[0].steps + count * len(wiener.taps)
    while wiener.schedule[0].steps < last:
        work(wiener)
