"""What `compile` found out about a plan. The keys are those of `show --format json`."""

from typing import TypedDict


class Review(TypedDict, total=False):
    """A key is absent where it does not apply: an open-loop plan has no margins, an unstable one no sensitivity."""

    # The linear loop
    stable: bool
    pole_radius: float
    growing_at_hz: float  # if it is unstable
    stable_within_margin: bool
    assumed_highest_resonance_hz: float  # if the true ones are unknown, so that the margin guesses at aliases
    disk_margin: float
    gain_margin_db: float
    phase_margin_deg: float
    classical_gain_margin_db: float | None  # these two are of one loop at a time; None where it has no crossing
    classical_phase_margin_deg: float | None
    sensitivity_peak: float
    disturbance_bandwidth_hz: float
    model_error_gain: float
    steady_state_error: float | None
    feedback_limited_by: str  # noise, headroom or amplifier, if that bound on its voltage binds; else margin

    # With --jitter: rms over the sensors, in the model's unit
    jitter_rms: float
    predicted_residual: float

    # A simulation of the trajectory
    predicted_rmse: float | None
    predicted_beam_rmse: float | None  # over all times; None if the model knows only its samples
    voltage_headroom_v: float
    amplifier_current_a: float | None  # None if the rig's load is no capacitor
    amplitude_that_fits: float | None
