"""The voltages that the piezo may be given, and what states them. docs/bench.md has the rules."""

import logging
from dataclasses import replace

from pfsm_cli.errors import InputError
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_WIDEST_GUESS = 250.0  # V; low-voltage stacks take at most -30 to 200
_ROUNDING = 1e-9  # V

Span = tuple[float, float]  # piezo V


def stated_range(model: Model | None) -> Span | None:
    """That of the rig which it was measured through, or of its description. A span that a file only shows is none."""
    if model and model.rig and not model.rig.placeholder:
        return model.rig.voltage_range
    return _input_span(model) if model and model.range_is_stated else None


def _input_span(model: Model) -> Span:
    return float(model.input_range[:, 0].min()), float(model.input_range[:, 1].max())


def _is_within(inner: Span, outer: Span) -> bool:
    return outer[0] - _ROUNDING <= inner[0] and inner[1] <= outer[1] + _ROUNDING


def _gives(rig: Rig) -> str:
    card, piezo = ("{:g} to {:g} V".format(*span) for span in (rig.command_range, rig.voltage_range))
    return f"{card} from the card is {piezo} on the piezo, at a gain of {rig.command.gain:g}"


def within_stated_range(rig: Rig, model: Model | None = None, planned: Rig | None = None) -> Rig:
    """The rig, limited to what is stated. Its own `limits.volts` overrides the model's and the `planned` rig's."""
    source = "'limits.volts'"
    stated = [span for span in (stated_range(model), planned and planned.limits.volts) if span]
    if not rig.limits.volts and stated:
        span = max(low for low, _ in stated), min(high for _, high in stated)
        if not _is_within(rig.voltage_range, span):
            source = f"the range stated for the model '{model and model.name}'"
            limited = _with_rest_inside(replace(rig, limits=replace(rig.limits, volts=span)), source)
            log.warning(
                "%s, so it is limited to %g to %g V, %s; correct the rig's 'command', or state 'limits.volts'.",
                *(_gives(rig), *limited.voltage_range, source),
            )
            return limited
    low, high = rig.voltage_range
    if not (rig.limits.volts or stated) and "gain" in rig.unstated and high - low > _WIDEST_GUESS:
        raise InputError(
            f"{_gives(rig)}, which is only the default; give 'command.range' in the card's volts, and state "
            "'command.gain' or 'limits.volts' in the rig file."
        )
    return _with_rest_inside(rig, source)


def _with_rest_inside(rig: Rig, source: str) -> Rig:
    for name, card_volts in (("neutral", rig.command.neutral), ("park", rig.command.park)):
        volts = rig.piezo_volts(card_volts)
        if rig.limits.volts and not _is_within((volts, volts), rig.limits.volts):
            low, high = rig.limits.volts
            raise InputError(
                f"the rig's 'command.{name}' of {card_volts:g} V is {volts:g} V on the piezo, outside {source}, "
                f"{low:g} to {high:g} V; give 'command' in the card's volts, and check 'command.gain'."
            )
    return rig


def tell_of_unstated_range(rig: Rig, model: Model | None, will_write: bool) -> None:
    if rig.limits.volts or stated_range(model):
        return
    if model and not _is_within(rig.voltage_range, _input_span(model)):
        log.warning(
            "%s, but the model '%s' was recorded or assumed for only %.4g to %.4g V; state what the piezo may take "
            "as 'limits.volts' in a rig file.",
            *(_gives(rig), model.name, *_input_span(model)),
        )
    elif will_write:
        log.info("%s; 'limits.volts' in the rig file would state what it may take.", _gives(rig))
