"""A benchmark's full size, or its smallest."""

import os


def sized(full, smallest):
    """The second if PFSM_SMALLEST is set, as in the tests. That shows that a benchmark runs, and gives no figures."""
    return smallest if os.environ.get("PFSM_SMALLEST") else full
