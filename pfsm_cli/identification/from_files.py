"""`identify` on files, which may hold records in time or frequency responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pfsm_cli.errors import InputError
from pfsm_cli.files.tables.reader import NotInTimeError
from pfsm_cli.identification.records import Record, load_record
from pfsm_cli.model.mirror import Model

if TYPE_CHECKING:
    from pfsm_cli.files.frequency_response import FrequencyResponse

_TRUE_OF_ANY_RESPONSE = [("hysteresis", "auto"), ("hysteresis", "none"), ("structure", "state-space")]


class Reading(NamedTuple):
    """How to read each file: the arguments of `load_record`. `rows` is not for the validation files."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    rate: float | None
    rows: tuple[int | None, int | None] | None
    sheet: str | None
    output_unit: str | None


class Identified(NamedTuple):
    model: Model
    measured: "Record | FrequencyResponse"  # to plot it against: unseen data, if there is any


def _from_responses(names: list[str], checks: list[str], reading: Reading, settings: dict[str, Any]) -> Identified:
    from pfsm_cli.files.frequency_response import load_response
    from pfsm_cli.identification.response.model import identify_response

    shared = {key: value for key, value in settings.items() if key in ("order", "name")}
    for flag, value in (settings | {"input": reading.inputs or None, "rate": reading.rate}).items():
        if value is not None and flag not in shared and (flag, value) not in _TRUE_OF_ANY_RESPONSE:
            raise InputError(f"--{flag} is for records in time, and this is a frequency response; leave it out.")

    def load(name: str, rows: tuple[int | None, int | None] | None) -> "FrequencyResponse":
        return load_response(name, reading.outputs, rows=rows, sheet=reading.sheet, output_unit=reading.output_unit)

    responses = [load(name, reading.rows) for name in names]
    fresh = [load(name, None) for name in checks]
    return Identified(identify_response(responses, validate=fresh, progress=True, **shared), [*fresh, *responses][0])


def identify_files(names: list[str], checks: list[str], reading: Reading, settings: dict[str, Any]) -> Identified:
    """Fit `names`, and score on `checks`. `settings` are keywords of `identify`."""
    try:
        records = [load_record(name, **reading._asdict()) for name in names]
    except NotInTimeError:
        return _from_responses(names, checks, reading, settings)
    from pfsm_cli.identification.search import identify  # it loads numba, which a response does not need

    fresh = [load_record(name, **reading._replace(rows=None)._asdict()) for name in checks]
    most_driven = max(fresh or records, key=lambda record: record.inputs.std(axis=0).sum())
    return Identified(identify(records, validate=fresh, progress=True, **settings), most_driven)
