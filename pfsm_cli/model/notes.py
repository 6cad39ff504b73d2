"""What the stages leave in `Model.notes`. Errors are per output, as shares of its standard deviation."""

from typing import Literal, NotRequired, TypeAlias, TypedDict

Cause: TypeAlias = Literal[
    "saturation", "little signal", "swapped columns", "closed loop", "disturbance", "intensity", "unknown"
]


class RecordFit(TypedDict):
    name: str
    level_v: float  # rms of the inputs
    held_out: list[float]


class Fit(TypedDict):
    """`notes["fit"]`: free-run errors, which include the noise and any disturbance."""

    held_out: list[float]
    held_out_linear: list[float]
    validation: NotRequired[list[float]]
    validation_linear: NotRequired[list[float]]
    records: NotRequired[list[RecordFit]]  # if there were several


class Diagnosis(TypedDict):
    """`notes["diagnosis"]`: what the error is made of."""

    model_error: list[float]  # the model's own part
    disturbance_rms: list[float]  # in the outputs' units, less the noise; zero if none was found
    lines_hz: list[float]  # steady tones in the disturbance, strongest first
    cause: Cause | None  # None unless the fit is poor
    warning: str | None  # the cause and its remedy, in words


class ReductionStep(TypedDict):
    step: str
    order: int
    error: float  # the worst over the band, as a share of the gain


class Reduction(TypedDict):
    """`notes["reduction"]`."""

    band_hz: list[float]
    steps: list[ReductionStep]


class Bottleneck(TypedDict):
    quality: Literal["range", "speed", "precision"]
    cause: Literal["voltage", "sensor", "latency", "resonance", "noise", "disturbance"]
    words: str  # the figure, and what would raise it


class RateFigures(TypedDict):
    """What a loop at one rate would give, by the model."""

    rate_hz: float
    sine_hz: float
    ripple: float  # the relative rms error between the readings that no controller can remove from that sine
    lag_s: float  # from a change of the beam to the mirror's answer


class Commissioning(TypedDict):
    """`notes["commissioning"]`. Lists have one entry per sensor, as a share of half its range."""

    simulated: bool
    folder: str  # with the file of each step
    rotation_deg: float | None  # these two as from `check`
    mirrored: bool | None
    measured_range: list[float]  # how far from rest the excitation went
    linear_range: list[float | None]  # these two are None where no saturation was seen
    saturation: list[float | None]  # the level at which the reading flattens
    disturbance_rms: list[float]  # at rest, less the noise
    excitation_s: float
    bottlenecks: list[Bottleneck]
    measured_at_hz: NotRequired[list[float]]  # these three since format 3
    this_rate: NotRequired[RateFigures]  # these two only if the true resonances are known
    best_rate: NotRequired[RateFigures]
