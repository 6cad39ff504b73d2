"""The robustness margin as limits on the prediction filter: one polygon in the complex plane per channel and frequency.

Let the MPC turn a prediction into the voltage V, and the model turn that into the angle `reach`. With the filter H the
loop cancels T = reach H of a disturbance, and its sensitivity is 1 - T. On a plant that differs from the model by the
share δ, the sensitivity is (1 - T) / (1 + δ T). So each bound of margin.py rules out some values of T. A convex
polygon around T = 0 that avoids them all also keeps 1 + δ T from circling the origin, so the loop is stable.

What one channel does to the others is counted against it in full, which is Rosenbrock's diagonal dominance. Each
channel's filter can then be chosen on its own.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.controllers.mpc import laguerre
from pfsm_cli.controllers.mpc.voltage_bounds import BOUNDS, Budget, most_volts
from pfsm_cli.controllers.mpc.wiener import NORMALS
from pfsm_cli.design.closed_loop import NOMINAL, Plants, Responses, steady_frequency
from pfsm_cli.design.margin import ERROR_GAIN, NOMINAL_PEAK, PERTURBED_PEAK
from pfsm_cli.model.linear import StateSpace, norms

_RAYS = np.exp(2j * np.pi * np.arange(2 * laguerre.FACES) / (2 * laguerre.FACES))  # along which the edge is sought
_STRIDES = 14  # along each ray
_ALWAYS_ALLOWED = 3.0  # times the voltage that a steady offset takes; cancelling one within the margin needs up to that
_AT_THE_BOUND = 0.85  # share of a bound on the voltage; the polygons lie a little inside it
_NOTCH_GAIN = 0.5  # bound on |T| (|δ| - 1): where δ dwarfs the model in a notch, its phase is not to be trusted
_FACING = 0.3  # least cosine between a point and the face that cuts it off, so that no face comes close to T = 0
_SHRINKAGE = 0.98  # of the polygons, for the corners between rays and the peaks between bins
_SWEEPS = 4  # of Jacobi's method


class Allowed(NamedTuple):
    """At `angles`, the frequencies of the plants in rad per sample."""

    angles: Array
    to_channels: Array  # (channels, sensors)
    reach: Array  # (channels, frequencies), complex
    radii: Array  # (channels, frequencies, rays): how far T may go from zero
    volts: Array  # (BOUNDS, channels, frequencies): the most per unit of reading, by voltage_bounds.py


def _decoupling_rotation(matrices: Array) -> Array:
    """The rotation R that makes every R M Rᵀ most nearly diagonal: Cardoso and Souloumiac's Jacobi method."""
    size = matrices.shape[-1]
    rotation = np.eye(size)
    for _, (i, j) in itertools.product(range(_SWEEPS), itertools.combinations(range(size), 2)):
        turned = rotation @ matrices @ rotation.T
        spread = np.array([turned[:, i, i] - turned[:, j, j], turned[:, i, j] + turned[:, j, i]])
        (along, across), (_, other) = (spread @ spread.conj().T).real
        angle = np.arctan2(2 * across, along - other) / 4
        plane = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        rotation[[i, j]] = plane @ rotation[[i, j]]
    return rotation


def _coupling(columns: Array, channel: int) -> Array:
    """The summed size of what a channel does to the others; the last dimension is the channel affected."""
    return np.abs(columns).sum(axis=-1) - np.abs(columns[..., channel])


def _radii(reach: Array, errors: Array, channel: int) -> Array:
    """Along each ray from T = 0, the first point where the margin is lost; shape (frequencies, rays).

    `reach` (frequencies, channels) and `errors` (plants, frequencies, channels) are this channel's columns. Each stride
    is the margin that is left over the fastest rate at which it can shrink, so no stride can pass that point.
    """
    own = reach[:, channel]
    spill = (_coupling(reach, channel) / np.abs(own))[:, None]
    shares = (errors[..., channel] / own)[..., None]  # δ
    error_spill = (_coupling(errors, channel) / np.abs(own))[..., None]
    peaks = np.full((len(errors), 1, 1), PERTURBED_PEAK)
    peaks[NOMINAL] = NOMINAL_PEAK
    steepness = np.abs(shares) + error_spill + (1 + spill) / peaks
    radii = np.zeros((len(own), len(_RAYS)))
    for _ in range(_STRIDES):
        cancelled = radii * _RAYS
        sensitivity = np.abs(1 - cancelled) + spill * radii
        left = np.abs(1 + shares * cancelled) - error_spill * radii - sensitivity / peaks
        radii += (left / steepness).min(axis=0)
    return radii


def allowed_regions(planner: LinearForm, system: StateSpace, plants: Plants, budget: Budget) -> Allowed:
    """For the MPC `planner`, which has no feedback yet, and its own model `system`."""
    voltage = plants.controller(planner).from_held_targets
    model = system.scaled(1 / plants.scale).response(plants.frequencies)
    reach, errors = model @ voltage, (plants.gains - model) @ voltage
    bounded = errors / np.maximum(norms(errors), 1)[..., None, None]  # so that no one peak decides the channels
    rotation = _decoupling_rotation(np.concatenate([reach, *bounded]))
    reach, errors, voltage = rotation @ reach @ rotation.T, rotation @ errors @ rotation.T, voltage @ rotation.T

    channels = range(system.outputs)
    own_reach = np.array([reach[:, channel, channel] for channel in channels])
    radii = np.array([_radii(reach[..., channel], errors[..., channel], channel) for channel in channels])
    volts = np.linalg.norm(voltage, axis=1).T / np.abs(own_reach)  # per unit of T
    steady_volts = volts[:, [np.searchsorted(plants.frequencies, steady_frequency(plants.rate))]]
    to_channels = rotation / plants.scale
    bounds = np.maximum(most_volts(budget, to_channels, plants.frequencies), _ALWAYS_ALLOWED * steady_volts)
    largest = np.minimum(ERROR_GAIN / (plants.uncertainty + 1e-300), bounds.min(axis=0)) / volts
    shares = np.abs(np.diagonal(errors, axis1=2, axis2=3)).max(axis=0).T / np.abs(own_reach)
    dwarfing = np.where(volts > steady_volts, shares - 1, 0)  # beside a peak, a shifted mode's phase is well known
    largest = np.minimum(largest, _NOTCH_GAIN / np.maximum(dwarfing, 1e-9))
    angles = 2 * np.pi * plants.frequencies / plants.rate
    return Allowed(angles, to_channels, own_reach, np.minimum(radii, largest[..., None]), bounds)


def binding_bound(allowed: Allowed, plants: Plants, responses: Responses) -> str:
    """The one of BOUNDS that holds this loop's feedback back at some frequency, or else "margin"."""
    rotation = allowed.to_channels * plants.scale
    spent = np.linalg.norm(responses.effort[NOMINAL] @ rotation.T, axis=1).T
    shares = (spent / allowed.volts).max(axis=(1, 2))
    return BOUNDS[shares.argmax()] if shares.max() > _AT_THE_BOUND else "margin"


def _polygons(radii: Array) -> Array:
    """The limits, shape (bins, FACES), of polygons that have no point of the edge inside them.

    The nearest point is cut off first, each by the face that has to move least.
    """
    bins = np.arange(len(radii))
    heights = ((radii * _RAYS)[..., None] * NORMALS.conj()).real  # (bins, rays, faces)
    limits = heights.max(axis=1)
    for ray in np.argsort(radii, axis=1).T:
        height = heights[bins, ray]
        loss = np.where(height >= _FACING * radii[bins, ray, None], limits - height, np.inf)
        face = loss.argmin(axis=1)
        limits[bins, face] = np.minimum(limits[bins, face], height[bins, face])
    return _SHRINKAGE * limits


def _seen_from_bin(radii: Array, ratios: Array) -> Array:
    """The edges for T at a bin that hold T at nearby frequencies, where the reach is `ratios` times the bin's."""
    turns = np.angle(ratios)[:, None] / (2 * np.pi) * len(_RAYS) + np.arange(len(_RAYS))
    ray = np.floor(turns).astype(int)
    before, after = (np.take_along_axis(radii, each % len(_RAYS), axis=1) for each in (ray, ray + 1))
    return (before + (turns - ray) * (after - before)) / np.abs(ratios)[:, None]


def at_bins(allowed: Allowed, pole: float) -> tuple[Array, Array]:
    """The reach and the polygons' limits at the design frequencies of this Laguerre pole, as `make_wiener` takes them.

    Each frequency binds the bins on both sides of it, so that the filter cannot slip a peak between them.
    """
    angles = laguerre.bin_angles(pole)
    place = np.interp(allowed.angles, angles, np.arange(laguerre.BINS))
    neighbours = np.floor(place).astype(int), np.ceil(place).astype(int)
    reach = np.array([np.interp(angles, allowed.angles, channel) for channel in allowed.reach])
    limits = []
    for radii, fine_reach, bin_reach in zip(allowed.radii, allowed.reach, reach, strict=True):
        tightest = np.array([np.interp(angles, allowed.angles, ray) for ray in radii.T]).T
        for bins in neighbours:
            np.minimum.at(tightest, bins, _seen_from_bin(radii, fine_reach / bin_reach[bins]))
        limits.append(_polygons(tightest))
    return reach, np.array(limits)
