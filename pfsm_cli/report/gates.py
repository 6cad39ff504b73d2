"""Pass or fail, for lab CI: thresholds, and comparison with a stored baseline."""

import logging

from pfsm_cli.report.summary import Result
from pfsm_cli.report.tables import grouped

log = logging.getLogger(__name__)

TOLERANCE = 0.1  # by which a figure may exceed the baseline's
_NAMES = {"rmse": "RMSE", "mae": "MAE", "rms_error": "the rms error", "beam_rmse": "the beam's RMSE"}


def _over(result: Result, key: str, limit: float | None, what: str) -> list[str]:
    """A figure that cannot be had does not pass."""
    if limit is None or (result[key] is not None and result[key] <= limit):
        return []
    if key == "beam_rmse" and result[key] is None and result["rmse"] is not None:
        return ["the beam's RMSE is unknown, as the model knows only its samples; make one with `pfsm commission`"]
    if result[key] is None:
        why = "there is no reference, or no sample to score" if result["mae"] is None else "the reference is zero"
        return [f"{_NAMES[key]} is undefined, as {why}"]
    unit = "" if key.endswith("rmse") else result["error_unit"]
    return [f"{_NAMES[key]} {result[key]:.4g} is over {what} {limit:.4g} {unit}".rstrip()]


def _against_baseline(result: Result, alike: list[Result], tolerance: float) -> list[str]:
    """`alike` are the baseline's results for the same case. Of several, the one with the same file name counts."""
    matches = [each for each in alike if each["name"] == result["name"]] or alike
    if len(matches) != 1:
        return [f"the baseline has {len(matches) or 'no'} cases called '{result['case']}'"]
    (before,) = matches
    if before["status"] != "complete" or before["mae"] is None or before["error_unit"] != result["error_unit"]:
        return ["the baseline has no complete run in this unit to compare with"]
    typical = "rmse" if before["rmse"] is not None else "rms_error"  # there is no RMSE on a reference of zero
    limits = {key: before[key] * (1 + tolerance) for key in (typical, "mae") if before[key] is not None}
    return [failure for key, limit in limits.items() for failure in _over(result, key, limit, "the baseline's limit")]


def judge(
    results: list[Result],
    max_rmse: float | None = None,
    max_mae: float | None = None,
    baseline: list[Result] | None = None,
    tolerance: float = TOLERANCE,
    max_beam_rmse: float | None = None,
) -> list[Result]:
    """Each result with `passed` and `failures`. `passed` is None if nothing was asked of it.

    A study's cases carry their own thresholds, which apply as well.
    """
    if tolerance >= 1:
        log.warning("the tolerance is a share, so %g allows %g %% more error.", tolerance, 100 * tolerance)
    by_case = grouped(baseline or [], "case")
    judged = []
    for result in results:
        limits = [
            ("rmse", max_rmse),
            ("mae", max_mae),
            ("beam_rmse", max_beam_rmse),
            ("beam_rmse", result.get("max_beam_rmse")),
            ("rmse", result.get("max_rmse")),
            ("mae", result.get("max_mae")),
        ]
        asked = baseline is not None or any(limit is not None for _, limit in limits)
        failures = [failure for key, limit in limits for failure in _over(result, key, limit, "the limit")]
        if baseline is not None:
            failures += _against_baseline(result, by_case.get(result["case"], []), tolerance)
        if asked and result["status"] != "complete":
            failures = [f"the run is not complete ({result['reason'] or result['status']})"]
        judged.append({**result, "passed": not failures if asked else None, "failures": failures})
    if absent := by_case.keys() - {result["case"] for result in results}:
        log.warning("%d of the baseline's cases are not in this report, such as '%s'.", len(absent), min(absent))
    return judged
