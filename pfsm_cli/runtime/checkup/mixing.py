"""What a matrix of measured gains, shape (sensors, actuators), says about a bench's wiring."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names

_OWN_SENSOR = 0.7  # an actuator is paired with its own sensor if that sees this much of its strongest effect
_INDEPENDENT = 0.05  # singular value, over the largest, above which no two sensors count as seeing the same thing
_SQUARELY = 20  # degrees from a right angle within which a mirrored sensor looks like swapped cables


class Orientation(NamedTuple):
    """From the actuators' directions to the first two sensors': y is reversed if `mirrored`, and then both turned."""

    rotation: float  # degrees, from the x sensor towards the y sensor
    mirrored: bool

    @property
    def swapped(self) -> bool:
        return self.mirrored and abs(self.rotation - 90) < _SQUARELY


def paired_sensor(swings: Array, actuator: int) -> int:
    sizes = np.abs(swings[:, actuator])
    is_own = actuator < len(sizes) and sizes[actuator] >= _OWN_SENSOR * sizes.max()
    return actuator if is_own else int(sizes.argmax())


def orientation(gains: Array) -> Orientation:
    """The orthogonal Procrustes fit to whichever layout suits: one actuator per axis, or a ring, as three at 120°."""
    actuators = gains.shape[1]
    layouts = [np.eye(2, actuators)]
    if actuators > 2:
        places = 2 * np.pi * np.arange(actuators) / actuators
        layouts.append(np.array([np.cos(places), np.sin(places)]))
    fits = [np.linalg.svd(gains[:2] @ layout.T / np.linalg.norm(layout)) for layout in layouts]
    best = max(fits, key=lambda fit: fit.S.sum())
    turn = best.U @ best.Vh
    return Orientation(float(np.degrees(np.arctan2(turn[1, 0], turn[0, 0]))), bool(np.linalg.det(turn) < 0))


def verdicts(swings: Array, least: Array) -> list[str]:
    """For each actuator, "ok" or what is wrong. Any mixing is ok that can be inverted.

    `swings` are what each actuator's move did to each sensor, and `least` is the smallest that each sensor can tell
    from its noise, both as shares of the sensor's half range.
    """
    seen = np.abs(swings) > least[:, None]
    if not seen.any(axis=0).all():
        dead = "nothing moves: check the cables, the amplifier and the channel numbers"
        return ["ok" if moves else dead for moves in map(np.any, seen.T)]
    sizes = np.linalg.norm(swings, axis=1).clip(1e-12)
    strengths = np.linalg.svd(swings / sizes[:, None], compute_uv=False)
    by_chance = (least / sizes).max() / 2
    verdict = "ok"
    if not seen.any(axis=1).all():
        name = axis_names(len(swings))[int(seen.any(axis=1).argmin())]
        verdict = f"as on every other, sensor {name} does not move: check its cable and channel number"
    elif strengths[-1] < min(_INDEPENDENT * strengths[0], by_chance):
        verdict = "as on every other, the sensors do not move independently: check their cables and channel numbers"
    return [verdict] * swings.shape[1]
