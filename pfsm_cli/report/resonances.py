"""A model's poles and zeros in an engineer's terms: Hz, damping, and the output on which each resonance shows."""

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import RESONANT, split_modes
from pfsm_cli.report.text_table import TextTable, figure

_DELAY_RADIUS = 1e-3  # a sampled root nearer to z = 0 than this, or as far the other way, is only a delay
_MOST_ROWS = 24


def _roots(system: StateSpace, roots: Array) -> list[dict[str, float]]:
    """One for each real root or complex pair. Damping is negative in the right half plane."""
    if system.period:
        roots = roots[(np.abs(roots) > _DELAY_RADIUS) & (np.abs(roots) < 1 / _DELAY_RADIUS)]
    in_s_plane = system.in_s_plane(roots[roots.imag >= 0])
    return [
        {"frequency_hz": float(abs(root) / (2 * np.pi)), "damping": float(-root.real / abs(root)) if root else 1.0}
        for root in sorted(in_s_plane, key=abs)
    ]


def resonance_facts(model: Model) -> dict[str, list[dict]]:
    """Without the creep. The zeros are the transmission zeros; a model with spare actuators has none, as a rule."""
    dynamics, names = model.dynamics, axis_names(model.outputs)
    ringing = model.continuous.dynamics if model.continuous else dynamics
    reach = np.linalg.norm(model.static_gain(), axis=1) + 1e-300  # so that outputs in different units compare
    resonances: list[dict] = []
    for mode in split_modes(ringing) if ringing.order else []:
        output = names[np.argmax(np.linalg.norm(mode.c, axis=1) / reach)]
        poles = mode.poles()
        pairs = _roots(mode, poles[poles.imag != 0])
        resonances += [pair | {"output": output} for pair in pairs if pair["damping"] < RESONANT]
    has_zeros = dynamics.order and dynamics.inputs == dynamics.outputs
    return {
        "resonances": sorted(resonances, key=lambda each: each["frequency_hz"]),
        "zeros": _roots(dynamics, dynamics.zeros()) if has_zeros else [],
    }


def aliasing_note(model: Model) -> str:
    """Empty if the resonances are the true ones."""
    return f"One above {model.rate / 2:g} Hz appears at its alias." if model.rate and not model.continuous else ""


def _cells(root: dict) -> list[str]:
    return [figure(root["frequency_hz"]), f"{100 * root['damping']:.3g} %"]


def _shortened(table: TextTable) -> TextTable:
    if len(table.rows) <= _MOST_ROWS:
        return table
    more = f"And {len(table.rows) - _MOST_ROWS} more; `pfsm show --format json` lists all."
    return table._replace(rows=table.rows[:_MOST_ROWS], note=f"{table.note} {more}".strip())


def resonance_tables(model: Model) -> list[TextTable]:
    facts = resonance_facts(model)
    resonances = [[*_cells(each), each["output"]] for each in facts["resonances"]]
    zeros = [[*_cells(each), "non-minimum phase" if each["damping"] < 0 else ""] for each in facts["zeros"]]
    tables = [
        TextTable("Resonances", ["Hz", "damping", "mostly on"], resonances, aliasing_note(model)),
        TextTable("Zeros", ["Hz", "damping", ""], zeros, "A real zero has a damping of ±100 %."),
    ]
    return [_shortened(table) for table in tables if table.rows]
