"""What a seed of the fault benchmark draws: a bench, a plan's flags, rig limits, a trajectory, a fault and a gate."""

import math
from typing import NamedTuple

import numpy as np

from testbed.fault_bench import Setup

CASES_PER_BENCH = 25  # neighbouring seeds share a bench and its three plans
DURATION = 4.0  # s
RAMP = 0.25  # s of the bench's time, before the run's begins
LAYOUTS = ("plain", "two mirrors", "camera", "turned", "intensity", "three actuators")
INTEGRATOR = "--controller pid --set kp=0 --set ki=0.02 --set kd=0"  # to tune one takes as long as 30 cases
FLAGS = ("", "--adapt", "--learn", INTEGRATOR)
PASSING = ("short block", "lost readings", "dropout", "knock")
SWAPS = ("swapped_commands", "swapped_sensors")
SWAPS_OF_TWO = ("swapped_x_cables", "swapped_mirrors", "swapped_detectors")
LASTING = ("dead", "frozen", "grounded", "reversed", "lost", "blocked", "pushed", "amplifier_off", "soften", "gain")


class Design(NamedTuple):
    """What a plan is made from."""

    setup: Setup  # sound and still
    is_identified: bool  # from an excitation of the bench; otherwise its linear model is stated
    flags: str = ""  # of `compile`
    slew: float | None = None  # piezo V/s


class Case(NamedTuple):
    design: Design
    setup: Setup
    kind: str  # "none", one of PASSING, or the bench's name for a lasting fault
    limits: dict
    trajectory: str  # these three are arguments of `gentraj`, `run` and `report`
    run_flags: str
    gate: str

    @property
    def is_lasting(self):
        return self.kind not in ("none", *PASSING)

    @property
    def onset(self):
        """s into the run."""
        return max(self.setup.at - RAMP, 0.0)

    def __str__(self):
        setup, design = self.setup, self.design
        fault = f"{self.kind} on {setup.channel} at {self.onset:.2f} s, size {setup.size:.2g}, for {setup.lasts:.2g} s"
        parts = [
            fault if setup.fault else "no fault",
            f"{LAYOUTS[setup.bench['seed'] // 2 % len(LAYOUTS)]} at {setup.bench['rate']} Hz",
            f"{'identified' if design.is_identified else 'stated'} model {design.flags}",
            f"jitter {setup.jitter}, drift {setup.drift}, limits {self.limits}",
            f"{self.trajectory} {self.run_flags}",
            self.gate,
        ]
        return "; ".join(part.strip() for part in parts)


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def draw_designs(number):
    """Of one bench. The first has default flags and limits."""
    random = np.random.default_rng([number, 1])
    layout = LAYOUTS[number % len(LAYOUTS)]
    bench = {"seed": 2 * number, "rate": 2000, "noise": _pick(random, [0.0003, 0.001, 0.003])}
    bench |= {
        "camera": {"rate": _pick(random, [500, 1000]), "latency": random.uniform(1, 2)},
        "turned": {"rotation": random.uniform(-180, 180)},
        "intensity": {"intensity": True},
        "three actuators": {"actuators": 3},
    }.get(layout, {})
    setup = Setup(bench, mirrors=1 + (layout == "two mirrors"), camera=layout == "camera")
    usual = Design(setup, is_identified=layout in ("plain", "turned", "intensity") and bool(random.random() < 0.7))
    slewed = usual._replace(flags=_pick(random, FLAGS), slew=_pick(random, [5000, 20_000]))
    return [usual, slewed, usual._replace(flags=_pick(random, FLAGS[1:]))]


def _draw_fault(random, setup):
    """Its kind, and the fields of `Setup`. A fifth of the cases have none, and a quarter one that passes."""
    between, share = random.uniform, random.random()
    place = {"at": RAMP + between(1.0, 1.5), "channel": int(random.integers(len(setup.mixing)))}
    side = _pick(random, [-1, 1])
    if share < 0.2:
        return "none", {}
    if share < 0.45:
        kind = _pick(random, PASSING)
        return kind, place | {
            "short block": {"fault": "blocked", "lasts": between(0.005, 0.4)},
            "lost readings": {"fault": "lost", "lasts": between(0.001, 0.01)},
            "dropout": {"fault": "grounded", "lasts": between(0.001, 0.04)},
            "knock": {"fault": "pushed", "lasts": between(0.02, 0.4), "size": side * between(0.3, 2)},
        }[kind]
    swaps = SWAPS + SWAPS_OF_TWO * 2 * (setup.mirrors == 2)
    kind = _pick(random, (*LASTING, "dead", "frozen", *swaps))
    if kind in swaps and random.random() < 0.5:
        place["at"] = 0.0  # since commissioning
    if kind == "amplifier_off":
        place["channel"] = int(random.integers(setup.mirrors * setup.benches[0].actuators))
    sizes = {"pushed": side * 3.0, "soften": between(0.4, 0.8), "gain": _pick(random, [0.3, 0.6, 1.7, 3.0])}
    return kind, place | {"fault": kind, "size": sizes.get(kind, 0.0), "lasts": math.inf}


def _draw_trajectory(random, sensors):
    """Half of them hold. Periods are whole ticks at every rate."""

    def each(low, high):
        return ",".join(f"{value:.2f}" for value in random.uniform(low, high, sensors))

    moving = f"--freq {_pick(random, [2, 5, 10, 20])} --amp {each(0.2, 0.35)} --phase {each(0, 40)} --duration 1"
    return _pick(
        random,
        ["hold", "hold", f"hold --offset {each(0.05, 0.3)}"] * 2 + [f"sine {moving}"] * 5 + [f"triangle {moving}"],
    )


def draw_case(seed):
    random = np.random.default_rng([seed, 2])
    designs = draw_designs(seed // CASES_PER_BENCH)
    design = _pick(random, [designs[0], *designs])
    kind, fault = _draw_fault(random, design.setup)
    setup = design.setup._replace(
        bench=design.setup.bench | {"noise_seed": seed},
        jitter=_pick(random, [0, 0, 0.005, 0.02, 0.06]),
        drift=_pick(random, [0, 0.03, 0.1]),
        **fault,
    )
    limits = {"slew": design.slew} if design.slew else {}
    for name, others in {"lost": [1.0, 5.0], "angle": [0.6, 0.8], "current": [0.1, 1.0], "oscillation": [0.3]}.items():
        if random.random() < 0.25:
            limits[name] = _pick(random, others)
    trajectory = _draw_trajectory(random, len(setup.mixing))
    gates = ["--max-mae 100", "--max-mae 500"]
    if trajectory != "hold":
        gates += ["--max-rmse 0.1", "--max-rmse 0.5"]
    run_flags = "--keep 1" if random.random() < 0.15 else ""
    return Case(design, setup, kind, limits, trajectory, run_flags, f"--skip 1 {_pick(random, gates)}")
