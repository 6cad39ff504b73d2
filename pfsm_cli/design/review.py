"""The design review: margins of the linear loop, and a simulation of the trajectory on the model."""

import logging
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.review import Review
from pfsm_cli.design.classical_margins import classical_margins
from pfsm_cli.design.closed_loop import LOW_GAIN, NOMINAL, STABLE_RADIUS, Plants, loop_poles
from pfsm_cli.design.model_error import likely_errors, sensor_levels
from pfsm_cli.identification.beam import score_beam
from pfsm_cli.model.linear import norms
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.runs.metrics import is_best_rate, ripple_warning, score
from pfsm_cli.runs.outcomes import FREE
from pfsm_cli.runs.run import Run
from pfsm_cli.runtime.simulating.simulation import simulate
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_WIDEST_DISK = 1.999  # at 2 the gain margin is infinite
_FINE = np.geomspace(1e-6, 0.5, 3000)  # frequencies over the rate, 0.4 % apart
_BISECTIONS = 8
_LONGEST_SIMULATION = 200_000  # ticks
_SATURATED = 0.02  # share of ticks at a limit from which a trajectory is out of reach; a step's edge is not


def review_loop(form: LinearForm, plants: Plants) -> Review:
    """The disk margin is the symmetric one at the outputs, for errors in all loops at once."""
    radii = plants.pole_radii(form)
    if not radii[NOMINAL] < STABLE_RADIUS:
        worst = max(loop_poles(plants.systems[NOMINAL], form), key=abs)
        frequency = float(abs(np.angle(worst)) * plants.rate / (2 * np.pi))
        return Review(stable=False, pole_radius=radii[NOMINAL], growing_at_hz=frequency)
    responses = plants.close(form)
    sensitivity = responses.sensitivity[NOMINAL]
    gains = norms(sensitivity)
    disk = min(float(1 / norms(sensitivity - np.eye(form.feedback.inputs) / 2).max()), _WIDEST_DISK)
    first_unrejected = np.argmax(np.r_[gains[:-1], 1] > 0.5**0.5)
    return Review(
        stable=True,
        pole_radius=radii[NOMINAL],
        stable_within_margin=max(radii) < STABLE_RADIUS,
        disk_margin=disk,
        gain_margin_db=float(20 * np.log10((2 + disk) / (2 - disk))),
        phase_margin_deg=float(np.degrees(2 * np.arctan(disk / 2))),
        sensitivity_peak=float(gains.max()),
        disturbance_bandwidth_hz=float(plants.frequencies[first_unrejected]),
        model_error_gain=plants.error_gain(responses),
        steady_state_error=plants.steady_state_error(form) if radii[LOW_GAIN] < STABLE_RADIUS else None,
    )


def with_loop_review(plan: Plan) -> Plan:
    """For a loop that no design has kept smooth, so on a fine grid, with the peaks of its own poles."""
    form, model, rig = plan.linear_form(), plan.model, plan.rig
    if form is None:
        return plan
    peaks = np.abs(np.angle(loop_poles(sample_exactly(model, rig.rate, rig.latency), form))) / (2 * np.pi)
    plants = Plants(model, rig, form, more=rig.rate * np.r_[_FINE, peaks[peaks > _FINE[0]]])
    review = review_loop(form, plants)
    if review["stable"]:
        review |= classical_margins(plants.close(form).sensitivity[NOMINAL])
    return replace(plan, review=review)


def _shortened(trajectory: Trajectory) -> Trajectory:
    return replace(trajectory, samples=min(trajectory.samples, _LONGEST_SIMULATION))


def _simulate_on_model(plan: Plan, trajectory: Trajectory) -> Run:
    plant = replace(plan.model, sensor_offset=0 * plan.model.sensor_offset)
    return simulate(plan, _shortened(trajectory), plant=plant)


def _simulate_with_errors(plan: Plan, trajectory: Trajectory) -> Run | None:
    """None if the model knows of none, as one that was written by hand does not."""
    model, rig = plan.model, plan.rig
    trajectory = _shortened(trajectory)
    errors = likely_errors(model, rig, trajectory.rows(0, trajectory.samples))
    if not errors.any():
        return None
    noise = model.noise if model.disturbance is None else 0 * model.noise  # a recorded disturbance has it already
    plant = replace(model, sensor_offset=0 * model.sensor_offset, noise=noise)
    disturbance = Trajectory("the model's error", errors, len(errors), rig.rate, rig.sensor.unit)
    return simulate(plan, trajectory, plant=plant, disturbance=disturbance)


def _warn_of_saturation(plan: Plan, trajectory: Trajectory) -> None:
    rig = plan.rig
    linear = sensor_levels(plan.model, rig, "linear_range")
    shares = np.abs(trajectory.table - rig.angle_range.mean(axis=0)).max(axis=0) / linear
    worst = int(shares.argmax())
    if shares[worst] > 1:
        log.warning(
            "the trajectory goes past ±%.2g %s, where sensor %s saturates, so the mirror will move further than it "
            "reads, and less precisely; use a smaller amplitude.",
            *(linear[worst], rig.sensor_units[worst], axis_names(rig.sensors)[worst]),
        )


def _within_reach(run: Run, trajectory: Trajectory) -> bool:
    low, high = run.rig.angle_limits
    inside = bool((trajectory.table >= low).all() and (trajectory.table <= high).all())
    voltage = run.read("voltage")
    at_range = np.isclose(voltage[..., None], run.rig.voltage_range).any(axis=2)
    at_slew = np.abs(np.diff(voltage, axis=0, prepend=voltage[:1])) > 0.999 * run.rig.slew_per_tick
    at_limit = (at_range | at_slew).any(axis=1) & (run.read("outcome") != FREE)
    return inside and run.status == "complete" and at_limit.mean() < _SATURATED


def _scaled(trajectory: Trajectory, share: float, centre: Array) -> Trajectory:
    return replace(trajectory, table=centre + share * (trajectory.table - centre))


def _warn_out_of_reach(plan: Plan, trajectory: Trajectory) -> float | None:
    """Bisect for the share of the amplitude that fits."""
    middle = (trajectory.table.min(axis=0) + trajectory.table.max(axis=0)) / 2
    centre = middle if trajectory.period else trajectory.table[0]
    low, high = plan.rig.angle_limits
    swing = float(np.abs(trajectory.table - centre).max())
    fits = 0.0
    too_much = min(1.0, float((high - low).max()) / (swing + 1e-300))
    for _ in range(_BISECTIONS):
        share = (fits + too_much) / 2
        trial = _scaled(trajectory, share, centre)
        held = replace(trial, table=np.clip(trial.table, low, high))  # so that the simulation does not warn too
        if _within_reach(_simulate_on_model(plan, held), trial):
            fits = share
        else:
            too_much = share
    amplitude = fits * swing
    if fits:
        log.warning("the trajectory is out of reach; an amplitude of %.2g %s would fit.", amplitude, trajectory.unit)
    else:
        rest = ",".join(f"{value:.4g}" for value in plan.model.rest)
        log.warning("the trajectory is out of reach at any amplitude; the mirror rests at `gentraj --offset %s`.", rest)
    return amplitude or None


def review_trajectory(plan: Plan, trajectory: Trajectory) -> Review:
    """Simulated on the plan's own model. The error includes what is known to be missing from that model."""
    rig = plan.rig
    held = replace(trajectory, table=np.clip(trajectory.table, *rig.angle_limits))
    run = _simulate_on_model(plan, held)
    upset = _simulate_with_errors(plan, held) or run
    voltage = run.read("voltage")
    travel = np.abs(np.diff(voltage, axis=0, prepend=rig.neutral_voltage)).mean(axis=0).max()
    as_asked = replace(upset, data={**upset.data, "reference": trajectory.rows(0, upset.samples)})
    readings = score(as_asked)
    beam = score_beam(as_asked, readings.skip)
    capacitance = rig.limits.capacitance
    review: Review = {
        "predicted_rmse": readings.rmse,
        "predicted_beam_rmse": beam and beam.rmse,
        "voltage_headroom_v": float(min(voltage.min() - rig.voltage_range[0], rig.voltage_range[1] - voltage.max())),
        "amplifier_current_a": float(capacitance * travel * rig.rate / 2) if capacitance else None,
    }
    if run.status != "complete":
        log.warning("in a simulation on the model, a guard stopped the run: %s.", run.reason)
    elif upset.status != "complete":
        log.warning(
            "in a simulation with the model's error and disturbance, a guard stopped the run: %s.", upset.reason
        )
    if warning := ripple_warning(readings.rmse, beam and beam.rmse, is_best_rate(plan.model, rig.rate)):
        log.warning("in a simulation on the model, %s.", warning)
    _warn_of_saturation(plan, held)
    if plan.review.get("stable", True) and not _within_reach(run, trajectory):
        review["amplitude_that_fits"] = _warn_out_of_reach(plan, trajectory)
    return review
