"""Tells what the input did not cause (hum, vibration, drift) from the model's own error.

Both lie in the residual. A disturbance shows itself by differing between periods, by going on while the inputs are
still, by being a steady tone that the input lacks, by drifting, or by outweighing the response in some band.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import STILL, Dataset, Stretch
from pfsm_cli.identification.excitation import power_spectrum
from pfsm_cli.identification.realisation import one_step_variance
from pfsm_cli.identification.scales import NOISE_ALLOWANCE, USUAL_ERROR

_SETTLING = 100  # samples after the inputs come to rest, and the least that must follow
_LEAST_STILL = 300  # samples in all
_NEGLIGIBLE = 0.005  # of an output's spread: a fair model's own error is as large
_MOST_DISTORTION = 0.25  # of the power of the response, in the same band
_LINES_PER_INPUT = 8  # in a band over which the residual is compared with the inputs
_PARTS = 4  # a steady tone stands out in each part of a record
_STANDS_OUT = 8  # times the median power nearby; by chance, one line in 2^8 does
_FAINT = 0.05  # of the noise's power: a tone below this is not worth a word
_ALLOWANCE = 1.1  # the power of a tone, or of the noise, is measured only this well
_NEARBY = 41  # lines
_LEAST_FOR_TONES = 4 * _NEARBY * _PARTS  # samples
_MOST_LINES = 8


class Line(NamedTuple):
    frequency: float  # cycles per sample
    power: Array  # per output


class Findings(NamedTuple):
    """Powers are mean squares, per output, in the units of the residuals."""

    noise: Array  # of the white part
    power: Array  # of the disturbance, without the noise; zero if none was found
    left: Array  # of the rest: the model's own error
    lines: list[Line]  # strongest first
    matters: bool  # whether, drift aside, it is much of the residual
    is_proven: bool  # whether it was seen without the inputs, or is tones or a jump; else it may be the model's error

    @property
    def disturbed(self) -> bool:
        return bool(self.power.any())


def _still_parts(data: Dataset, stretch: Stretch, residual: Array) -> list[Array]:
    """The residual wherever the inputs have been at rest for a while, each part about its own mean."""
    looking_back = {"size": _SETTLING + 1, "axis": 0, "origin": _SETTLING // 2, "mode": "nearest"}
    moves = ndimage.maximum_filter1d(stretch.inputs, **looking_back) - ndimage.minimum_filter1d(
        stretch.inputs, **looking_back
    )
    is_still = (moves < STILL * 2 * data.half_swing).all(axis=1) & stretch.used
    parts = [residual[span] for span in ndimage.find_objects(ndimage.label(is_still)[0])]
    return [part - part.mean(axis=0) for part in parts if len(part) >= _SETTLING]


def _steady_tones(signals: Array) -> list[Line]:
    """Spectral lines that stand out in every part of the record."""
    if len(signals) < _LEAST_FOR_TONES:
        return []
    length = len(signals) // _PARTS
    parts = signals[: _PARTS * length].reshape(_PARTS, length, -1)
    window = np.hanning(length)[:, None]
    spectra = np.abs(fft.rfft((parts - parts.mean(axis=1, keepdims=True)) * window, axis=1)) ** 2
    spectra *= 2 / (length * np.sum(window**2))  # the lines of a tone now sum to its power
    floors = np.apply_along_axis(ndimage.median_filter, 1, spectra, _NEARBY, mode="mirror")
    peaks = ndimage.maximum_filter1d(spectra, 3, axis=1)  # the mains wander a little
    is_steady = (peaks > _STANDS_OUT * floors + 1e-14 * spectra.max()).all(axis=0).any(axis=1)
    is_steady[: _NEARBY // 4] = False  # too slow to be told from drift
    excess = np.median(np.maximum(spectra - floors, 0), axis=0)
    lines = []
    for (span,) in ndimage.find_objects(ndimage.label(is_steady)[0]):
        frequency = np.average(np.arange(span.start, span.stop), weights=excess[span].sum(axis=1) + 1e-300) / length
        lines.append(Line(float(frequency), excess[span].sum(axis=0)))
    return sorted(lines, key=lambda line: -line.power.sum())


def _lines(stretch: Stretch, residual: Array) -> list[Line]:
    if stretch.scatter is not None:
        return _steady_tones(stretch.scatter)
    if stretch.is_driven and _steady_tones(stretch.drive):
        return []  # tones in the input make others, through the hysteresis
    first = stretch.used.argmax()
    used = stretch.used[first:, None]
    return _steady_tones(residual[first:] * used / used.mean())


def _unrelated(stretch: Stretch, residual: Array, noise: Array) -> Array:
    """The residual's power in the bands where it does not follow the inputs, and is too large to be distortion.

    A loop is closed against a disturbance, so there any size counts.
    """
    inputs = stretch.inputs.shape[1]
    width = _LINES_PER_INPUT * (inputs + 1)
    signals = np.hstack([stretch.drive, stretch.outputs - residual, residual])[stretch.used]
    spectra = fft.rfft(signals - signals.mean(axis=0), axis=0) / len(signals)
    bands = spectra[: len(spectra) // width * width].reshape(-1, width, spectra.shape[1])
    driving, simulated, left = np.split(bands, [inputs, inputs + residual.shape[1]], axis=2)
    incoherent = left - driving @ np.linalg.pinv(driving) @ left
    power = 2 * np.sum(np.abs(incoherent) ** 2, axis=1) * width / (width - inputs) - 2 * width * noise / len(signals)
    is_large = power > _MOST_DISTORTION * 2 * np.sum(np.abs(simulated) ** 2, axis=1)
    return np.sum(power * (is_large | (stretch.caused is not None)), axis=0)


def _white_floor(parts: list[Array]) -> Array:
    """The power that noise would have at the level of the spectrum's quieter bands."""
    length = min(64, *map(len, parts))
    spectra = [power_spectrum(part, length) for part in parts]
    spectrum = np.average(spectra, axis=0, weights=[len(part) for part in parts])
    is_quiet = spectrum <= 1.5 * np.percentile(spectrum, 25, axis=0)  # all of a flat spectrum, and no peak
    return np.sum(spectrum * is_quiet, axis=0) / is_quiet.sum(axis=0)


def _quietest_jumps(residual: Array) -> Array:
    """The power of white noise that would jump as the residual does in its quietest stretches."""
    jumps = np.diff(residual, axis=0)
    blocks = np.array_split(jumps, min(40, len(jumps) // 30))
    return np.percentile([(block**2).mean(axis=0) / 2 for block in blocks], 25, axis=0)


def examine(data: Dataset, residuals: list[Array], drifts: bool) -> Findings:
    """What a model's residuals hold, besides its own error. `drifts` is whether its fit allowed for drift."""
    pairs = list(zip(data.stretches, residuals, strict=True))
    drift = np.zeros(data.outputs)
    if drifts:
        clearest = [pair for pair in pairs if not pair[0].is_driven] or pairs  # a record at rest is the best
        drift = np.mean([stretch.drift(residual).var(axis=0) for stretch, residual in clearest], axis=0)
        pairs = [(stretch, residual - stretch.drift(residual)) for stretch, residual in pairs]
    seen = [residual[stretch.seen] for stretch, residual in pairs if stretch.is_driven]
    scatter = [stretch.scatter for stretch in data.stretches if stretch.scatter is not None]
    uncaused = scatter or [part for pair in pairs for part in _still_parts(data, *pair)]
    is_seen_alone = sum(map(len, uncaused)) >= _LEAST_STILL
    if is_seen_alone:
        noise = _white_floor(uncaused)
    else:
        # A poor fit's error can be as white as noise, so two bounds are taken too.
        unbroken = [residual[stretch.used] for stretch, residual in pairs]
        bound = np.minimum(NOISE_ALLOWANCE * _quietest_jumps(np.vstack(unbroken)), one_step_variance(data.stretches))
        noise = np.minimum(_white_floor(unbroken), bound)
    above_noise = np.maximum(np.mean(np.vstack(seen) ** 2, axis=0) - noise, 0)

    # In a driven record, a sharp resonance rings with whatever the model leaves, and that looks like a tone.
    at_rest = [pair for pair in pairs if not pair[0].is_driven and pair[0].used.sum() >= _LEAST_FOR_TONES]
    lines = max((_lines(*pair) for pair in at_rest or pairs), key=len)
    lines = [line for line in lines if (line.power > _FAINT * noise).any()][:_MOST_LINES]
    power = np.sum([np.zeros(data.outputs), *(line.power for line in lines)], axis=0)
    is_proven = not data.is_step  # after a step, a mode that was missed rings on while the input is still
    least = np.maximum(noise / 2, _NEGLIGIBLE**2)
    if is_seen_alone:
        # The median, since a poor model leaves its own error in some of the still parts, but hardly in all.
        alone = np.median([np.mean(part**2, axis=0) for part in uncaused], axis=0) - noise
        for stretch, residual in pairs:
            if not stretch.is_driven:
                alone = np.maximum(alone, residual[stretch.used].var(axis=0) - noise)
        if (alone - power > np.maximum(least, above_noise / 10)).any():
            power = alone if scatter else above_noise  # the still parts are too short to show slow motion
    else:
        unrelated = np.mean([_unrelated(*pair, noise) for pair in pairs], axis=0)
        if (unrelated - power > np.maximum(np.maximum(noise, USUAL_ERROR**2), above_noise / 2)).any():
            power, is_proven = above_noise, False
    matters = bool((power > above_noise / 5).any())
    left = np.maximum(above_noise - (_ALLOWANCE - 1) * noise - _ALLOWANCE * power, 0)
    if (drift > least).any():
        power = power + drift
        could_be_creep = all(stretch.is_driven and not stretch.jump for stretch in data.stretches)
        is_proven = is_proven and not (could_be_creep and (drift > USUAL_ERROR**2).any())
    if scatter and not power.any():
        noise = np.mean(np.vstack(scatter) ** 2, axis=0)
    return Findings(noise, np.maximum(power, 0), left, lines, matters, is_proven)
