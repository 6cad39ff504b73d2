"""`export --format c`: checks the request, and writes the three files."""

import contextlib
import logging
import os
import re
from pathlib import Path

from pfsm_cli import maxima
from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import InputError, describe
from pfsm_cli.export.c import facts
from pfsm_cli.export.c.budget import count_operations, state_bytes, table_bytes
from pfsm_cli.export.c.controller import Recipe
from pfsm_cli.export.c.precision import DOUBLE, SINGLE, Precision
from pfsm_cli.export.c.simulation import Simulation
from pfsm_cli.export.c.template import Template, Text, without_comments
from pfsm_cli.export.c.values import gather_values
from pfsm_cli.export.source import load_source
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, atomic_write, check_output, find_input

log = logging.getLogger(__name__)

# As the name of a file, each of these would replace the self-test or hide a header that the C library needs.
_TAKEN = ("selftest", "math", "stdio", "stdlib", "stddef", "stdint", "stdarg", "string", "float", "limits", "features")
_SHORTEST_PERIOD = 2  # samples


def _exportable(source: object) -> Plan:
    if not isinstance(source, Plan):
        raise InputError(f"C is exported from a plan, and this is a {type(source).__name__}; `pfsm compile` makes one.")
    if source.settings.users_code:
        raise InputError(f"'{source.settings.users_code}' is Python, so it cannot be exported as C; use another law.")
    return source


def _check_prefix(prefix: str) -> None:
    if not (isinstance(prefix, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix)):
        raise InputError(
            f"--prefix {prefix!r} cannot start a name in C; use up to 40 letters, digits and _, as in tip."
        )
    if prefix.lower() in _TAKEN:
        raise InputError(f"--prefix {prefix} would take the name of another file; choose another.")


def _check_names(code: str, prefix: str) -> None:
    """`code` has the usual prefix. The new one must not turn any of its names into another that it has."""
    names = set(re.findall(r"\b[A-Za-z]\w+", without_comments(code)))
    for usual, own in (("pfsm_", f"{prefix}_"), ("PFSM_", f"{prefix.upper()}_")):
        renamed = {own + name.removeprefix(usual) for name in names if name.startswith(usual)}
        if clashes := sorted(name for name in renamed & names if not name.startswith(usual)):
            raise InputError(f"--prefix {prefix} would give two things the name {clashes[0]}; choose another.")


def _recipe(plan: Plan, period: float | None, follow: bool) -> Recipe:
    period = Fields({"period": period}, "export", None).number("period", None, least=_SHORTEST_PERIOD)
    learns = getattr(plan.settings, "learn", False)
    if period and follow:
        raise InputError("a reference that is followed has no --period; leave out one of the two.")
    if period and not learns:
        raise InputError("--period is for a plan that learns; leave it out, or make the plan with `compile --learn`.")
    if learns and follow:
        log.warning("a reference that is followed has no period, so this plan's learning is left out.")
    if follow or not learns:
        return Recipe(plan, None, follow)
    period = period or (plan.trajectory.period if plan.trajectory else None)
    if not period:
        raise InputError(
            "this plan learns, and the C must know the reference's period; give it in samples with --period, "
            "or embed a periodic trajectory with `compile --traj`."
        )
    maxima.SAMPLES.check(period, "--period")
    return Recipe(plan, period)


def _check_folder(folder: Path, names: list[str], force: bool) -> None:
    if folder.is_dir():
        for name in names:
            check_output(folder / name, force)
    elif folder.exists():
        raise InputError(f"{folder}: this is a file, and C is written to a folder; choose another name.")
    elif folder.suffix.lower() in (".c", ".h", ".h5", ".mat", ".npz"):
        raise InputError(f"{folder}: C is written to a folder, as three files; give a name without {folder.suffix}.")
    else:
        check_output(folder)


def _render(recipe: Recipe, precision: Precision, prefix: str, path: Path | None) -> list[str]:
    """The header, the controller and the self-test. A first draft of the two gives the sizes that the header states."""
    plan, controller, simulation = recipe.plan, recipe.make_controller(), Simulation(recipe)
    if controller.mpc:
        precision.soften(controller.mpc.problem)
    values = gather_values(plan, controller, precision) | {"facts": ""}
    draft = Template(values, precision)
    header, code = draft.render("pfsm.h"), draft.render("pfsm.c")
    _check_names(header + code, prefix)
    if precision is SINGLE:
        simulation.check_single_precision()

    operations = count_operations(controller, values)
    stated = facts.plan_facts(plan, path, controller, recipe.period) + facts.rig_facts(plan.rig)
    stated += facts.target_facts(state_bytes(header, precision), table_bytes(code, precision), operations)
    final = Template(
        values | simulation.self_test(precision) | {"facts": Text(facts.as_comment(stated))}, precision, prefix
    )
    return [final.render(part) for part in ("pfsm.h", "pfsm.c", "selftest.c")]


def _write(folder: Path, texts: dict[str, str], force: bool) -> None:
    """No file is replaced until all are drafted, so that a full disk leaves no mixture of old and new."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({describe(error)}); choose another folder.") from error
    with contextlib.ExitStack() as drafts:
        for name, text in texts.items():
            drafts.enter_context(atomic_write(folder / name, force)).write_bytes(text.encode("ascii"))


def export_c(
    plan: Plan | PathLike,
    folder: PathLike,
    *,
    float32: bool = False,
    prefix: str = "pfsm",
    period: float | None = None,
    follow: bool = False,
    force: bool = False,
) -> None:
    """Write the plan's whole tick as C: `prefix`.h, `prefix`.c and selftest.c. docs/c-export.md says how to use them.

    Given the path of a plan, the header has that file's hash. `period` is the reference's, in samples, for a plan that
    learns; by default it is that of the plan's trajectory. With `follow`, the C is given the present reference alone,
    and predicts the rest. Raises CheckError if `float32` would spoil the plan.
    """
    path = None
    if isinstance(plan, str | os.PathLike):
        path = find_input(plan, "models")
    plan = _exportable(load_source(path) if path else plan)
    _check_prefix(prefix)
    recipe = _recipe(plan, period, follow)
    names = [f"{prefix}.h", f"{prefix}.c", "selftest.c"]
    _check_folder(Path(folder), names, force)
    if plan.rig.placeholder:
        log.warning("the plan's wiring is made up, and so are the C's volts; give the real one with `compile --rig`.")
    if plan.review.get("stable") is False:
        log.warning("this plan is unstable by its own design review; the guards may stop it.")

    codes = _render(recipe, SINGLE if float32 else DOUBLE, prefix, path)
    _write(Path(folder), dict(zip(names, codes, strict=True)), force)
