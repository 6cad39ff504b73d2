"""What befalls a healthy bench, as tables for its `jitter` and as faults that pass."""

import numpy as np

from testbed.hard_bench.bench import Fault

KINDS = ("knock", "drift", "dark", "lost", "spike", "dropout")


def push(bench, duration, times, sizes, direction):
    """(ticks, 2), mrad: along straight lines through `sizes` at `times`, in a `direction` given in radians."""
    time = np.arange(round(duration * bench.rate) + 1) / bench.rate
    return np.outer(np.interp(time, times, sizes, 0, 0), [np.cos(direction), np.sin(direction)])


def knock(bench, duration, at, random):
    """0.3 to 2 mrad for 20 to 500 ms; half of them strike at once, and the rest in up to 10 ms. Also its end, in s."""
    size, lasts, rise = random.uniform(0.3, 2), random.uniform(0.02, 0.5), max(random.uniform(-0.01, 0.01), 1e-9)
    times = at + np.array([0, rise, rise + lasts, 2 * rise + lasts])
    return push(bench, duration, times, [0, size, size, 0], random.uniform(0, 2 * np.pi)), times[-1]


def drift(bench, duration, at, lasts, amplitude, random):
    """Along an axis, to 0.05 to 0.3 mrad past where a reference of this `amplitude` is within reach, and back."""
    size = max(bench.mirror.stroke - amplitude, 0) + random.uniform(0.05, 0.3)
    return push(bench, duration, at + lasts * np.array([0, 0.5, 1]), [0, size, 0], random.integers(4) * np.pi / 2)


def with_push(bench, table):
    """On top of its jitter."""
    return bench.but(jitter=table if bench.jitter is None else table + np.resize(bench.jitter, table.shape))


def upset(bench, kind, duration, at, amplitude, random):
    """The bench with one of KINDS, of a random size, and the time at which that is over: within 1.1 s."""
    if kind == "knock":
        table, end = knock(bench, duration, at, random)
        return with_push(bench, table), end
    if kind == "drift":
        return with_push(bench, drift(bench, duration, at, 1.0, amplitude, random)), at + 1.0
    name, lasts = {
        "dark": ("blocked", random.uniform(0.005, 1)),
        "lost": ("lost", random.integers(1, 6) / bench.rate),
        "spike": ("spike", 1 / bench.rate),
        "dropout": ("grounded", random.uniform(0.002, 0.04)),
    }[kind]
    return bench.but(faults=[Fault(name, at, at + lasts, random.integers(2))]), at + lasts
