"""The ways from a wide hard bench to its model that the figures compare."""

import hashlib
from unittest import mock

from pfsm_cli.commissioning import views
from pfsm_cli.identification.search import identify
from testbed import commissioning
from testbed.hard_bench import Bench, harness
from testbed.sizes import sized

AUTO, PAPERS, SLOW_CARD, STAGES = "--rate auto", "2 kHz", "a 2 kHz card", "stages at 10 kHz"

_fitted = {}


def _identify_once(records, **options):
    """The routes of one bench have records in common."""
    key = hashlib.sha256(records[0].outputs.tobytes()).digest()
    if key not in _fitted:
        _fitted[key] = identify(records, **options)
    return _fitted[key]


def bench_of(seed, route):
    """As it is before commissioning."""
    if route == STAGES:
        return Bench(seed, wide=True, rate=sized(10_000.0, 2000.0))
    return Bench(seed, wide=True, fastest=2000.0 if route == SLOW_CARD else sized(20_000.0, 2500.0))


def commissioned(seed, route):
    """The bench at the loop's rate, and its model."""
    bench = bench_of(seed, route)
    if route == STAGES:
        return bench, harness.commissioned(bench)
    with mock.patch.object(views, "identify", _identify_once):
        name = "auto" if route == AUTO else "commissioned"
        model = harness.kept(bench, name, lambda: commissioning.commissioned(bench, route == AUTO).model)
    return bench.at_rate(model.rate), model
