"""The controllers by name, with their default settings. Reading a plan needs only this, and no kernel."""

from pfsm_cli.control.baselines.settings import DimSettings, LmsSettings, PidSettings, SlidingSettings
from pfsm_cli.control.mpc.settings import PAPER, MpcSettings
from pfsm_cli.control.options import Settings, overridden
from pfsm_cli.files.fields import Fields

CONTROLLERS: dict[str, Settings] = {
    "mpc": MpcSettings(harmonics=True, comb=True, secant=True),
    "paper": PAPER,
    "pid": PidSettings(margin=True),
    "dim": DimSettings(),
    "fxvsnlms": LmsSettings(),
    "spsasmc": SlidingSettings(),
}


def parse_settings(controller: str, given: dict[str, object], source: object) -> Settings:
    """That controller's defaults with the `given` values, each checked. `source` is named in errors."""
    Fields({"controller": controller}, source, None).text("controller", choices=list(CONTROLLERS))
    return overridden(CONTROLLERS[controller], Fields(given, f"{source} ({controller})", None))
