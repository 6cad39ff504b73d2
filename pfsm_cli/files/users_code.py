"""Code that the command line names, as MODULE:FACTORY. No file ever chooses what is imported."""

import importlib
import os
import sys
from typing import Any

from pfsm_cli.errors import InputError, describe


def imported(name: str, flag: str) -> Any:
    """From the Python path, or else the current folder."""
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"{flag} {name}: cannot be imported ({describe(error)}); check the names, and PYTHONPATH."
        ) from error
