"""Pass or fail, for lab CI: requirements on the table of figures. A baseline is one more source of them."""

import logging
from collections.abc import Iterator, Sequence

from pfsm_cli.report.figures import LEAST_SHARE, Result, columns_for, flattened, shown_unit
from pfsm_cli.report.requirements import Requirement, check_known, own_requirements
from pfsm_cli.report.tables import grouped

log = logging.getLogger(__name__)

TOLERANCE = 0.1  # by which a figure may exceed the baseline's
_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "rms_error": "the rms error",
    "beam_rmse": "the beam's RMSE",
    "beam_rms_error": "the beam's rms error",
}


def _why_null(row: Result, column: str) -> str:
    if column not in _NAMES:
        return "undefined for this case"
    if row.get("mae") is None:
        return "undefined, as there is no reference, or no sample to score"
    if column.endswith("rmse") and row.get("rmse") is None:
        return "undefined, as the reference is zero"
    if row.get("outcomes_blocked") and not row["simulated"]:
        return "unknown, as nothing tells where the beam went while there was no reading"
    return "unknown without every row and a model of the motion between them; `pfsm commission` makes one"


def _unmet(row: Result, requirement: Requirement) -> Iterator[str]:
    """A figure that cannot be had does not pass."""
    for column in columns_for(requirement.key, row):
        name, value = _NAMES.get(column, column), row.get(column)
        if not isinstance(value, int | float):
            yield f"{name} is {_why_null(row, column)}"
        elif not requirement.least <= value <= requirement.most:
            side, limit = ("under", requirement.least) if value < requirement.least else ("over", requirement.most)
            yield f"{name} {value:.4g} is {side} {requirement.name} {limit:.4g} {shown_unit(row, column)}".rstrip()


def _too_little_scored(row: Result, requirements: list[Requirement]) -> Iterator[str]:
    """A result that is not of a stretch of time has no share, and nor has one from an older table."""
    share, stated = row.get("share_scored"), {each.key for each in requirements}
    if share is None or "share_scored" in stated:
        return
    if share < LEAST_SHARE:
        yield (
            f"share_scored {share:.4g} is under {LEAST_SHARE}, as the rest of the time has no reading; "
            "if that is expected, require a share_scored of your own"
        )
    elif row.get("lost_s") and "lost_s" not in stated:  # a knock off the sensor is the largest error, unread
        yield (
            f"the beam was lost for {row['lost_s']:.3g} s, and its error then is in no figure; "
            "if that is expected, require a lost_s or a share_scored of your own"
        )


def _against_baseline(row: Result, alike: list[Result], tolerance: float) -> Iterator[str]:
    """`alike` are the baseline's results for the same case. Of several, the one with the same file name counts."""
    matches = [each for each in alike if each["name"] == row["name"]] or alike
    if len(matches) != 1:
        yield f"the baseline has {len(matches) or 'no'} cases called '{row['case']}'"
        return
    (before,) = matches
    if before["status"] != "complete" or before["mae"] is None or before["error_unit"] != row["error_unit"]:
        yield "the baseline has no complete run in this unit to compare with"
        return
    typical = "rmse" if before["rmse"] is not None else "rms_error"  # there is no RMSE on a reference of zero
    for key in (typical, "mae"):
        if before[key] is not None:
            yield from _unmet(row, Requirement(key, most=before[key] * (1 + tolerance), name="the baseline's limit"))


def judge(
    results: list[Result],
    requirements: Sequence[Requirement] = (),
    baseline: list[Result] | None = None,
    tolerance: float = TOLERANCE,
) -> list[Result]:
    """Each result with `passed` and `failures`. `passed` is None if nothing was asked of it.

    A study's cases carry their own requirements, which apply as well.
    """
    if tolerance >= 1:
        log.warning("the tolerance is a share, so %g allows %g %% more error.", tolerance, 100 * tolerance)
    rows = list(map(flattened, results))
    check_known(requirements, rows)
    by_case = grouped(baseline or [], "case")
    judged: list[Result] = []
    for result, row in zip(results, rows, strict=True):
        asked = [*requirements, *own_requirements(result)]
        if not asked and baseline is None:
            judged.append(result | {"passed": None, "failures": []})
            continue
        failures = list(_too_little_scored(row, asked))
        failures += [failure for requirement in asked for failure in _unmet(row, requirement)]
        if baseline is not None:
            failures += _against_baseline(row, by_case.get(row["case"], []), tolerance)
        if row["status"] != "complete":
            failures = [f"the run is not complete ({row['reason'] or row['status']})"]
        judged.append(result | {"passed": not failures, "failures": failures})
    if absent := by_case.keys() - {result["case"] for result in results}:
        log.warning("%d of the baseline's cases are not in this report, such as '%s'.", len(absent), min(absent))
    return judged
