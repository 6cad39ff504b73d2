"""The translator, on small kernels in which C's own rules would give another answer than Python's."""

import ctypes
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from pfsm_cli.export.c import template
from pfsm_cli.export.c.precision import DOUBLE
from pfsm_cli.export.c.translation.program import Surroundings, translate
from pfsm_cli.export.c.translation.scalars import Kind, Scalar
from pfsm_cli.export.c.translation.source import UntranslatableError
from pfsm_cli.jit import ON_HOST, Slot, records

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

_SCALE = 2.5  # µrad per Δ; */ must not end this comment


class Counts:
    ticks: int
    began: Slot
    is_spare: bool


class Parts(NamedTuple):
    counts: np.ndarray
    whole: np.ndarray
    tail: np.ndarray  # a view of `whole`
    table: np.ndarray


def make_parts(**counts):
    whole = np.arange(6.0)
    return Parts(
        records(Counts, **counts).view(np.recarray), whole, whole[2:].reshape(2, 2), np.arange(6.0).reshape(3, 2).T
    )


def translated(kernel, parts):
    arguments = [parts, Scalar("number", Kind.INT)]
    return translate(kernel, arguments, DOUBLE, template.Template({}, DOUBLE).written, Surroundings({}, [], {}, set()))


def built(kernel, parts):
    """The kernel as a C function of its number."""
    types, members, code = translated(kernel, parts)
    lines = (Path(template.__file__).parent / "parts/arithmetic.c").read_text().replace("${suffix}", "").splitlines()
    arithmetic = "\n".join(line for line in lines if "${" not in line and "PFSM" not in line)
    Path("kernel.c").write_text(
        f"#include <math.h>\ntypedef double pfsm_real;\n{types}\ntypedef struct {{{members}}} pfsm_state;\n"
        f"{arithmetic}\n{code}\nstatic pfsm_state state;\nvoid reset(void) {{ set_first_values(&state); }}\n"
        f"double run(int number) {{ return test_translation_{kernel.__name__}(&state, number); }}\n",
        "ascii",
    )
    subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", "kernel.c", "-lm", "-o", "kernel.so"], check=True)
    library = ctypes.CDLL(str(Path("kernel.so").resolve()))
    library.run.restype = ctypes.c_double
    library.reset()
    return library.run


def dividing(parts: Parts, number: int) -> float:
    parts.whole[0] += number / 4 + 10 * (number % 3) + 100 * (number // 2) - (3 - (number - 1)) * _SCALE
    return parts.whole[0] / (2 * (number + 0.5))


def through_views(parts: Parts, number: int) -> float:
    parts.tail[1, 0] += number
    row = parts.table[1] if number > 0 else parts.table[0]
    return parts.whole[4] + 10 * parts.whole[-1] + 100 * row[2] + 1000 * len(parts.whole[1 : abs(number) % 4 + 1])


def looping(parts: Parts, number: int) -> float:
    counts = parts.counts[0]
    counts.ticks = 3
    for step in range(counts.ticks):  # the end is read once
        counts.ticks += 1
        if step == number:
            continue
        long = step  # and a variable outlives its block, whatever its name means in C
    return long + 10 * counts.ticks + (0 < number <= 2 or not number + 4)


@needs_compiler
@pytest.mark.parametrize("kernel", [dividing, through_views, looping])
def test_the_c_gives_pythons_answers(kernel):
    in_c, parts = built(kernel, make_parts()), make_parts()
    for number in range(-5, 6):
        assert in_c(number) == pytest.approx(kernel(parts, number), rel=1e-14)


def counting(parts: Parts, number: int) -> float:
    counts = parts.counts[0]
    counts.ticks += number
    counts.began += number
    return counts.began + counts.ticks / 1e10


@needs_compiler
def test_a_count_saturates_and_a_slot_goes_on():
    in_c = built(counting, make_parts())
    assert [in_c(10**9) for _ in range(6)][-1] == pytest.approx(6e9 + 0.1, abs=1e-5)


def branching(parts: Parts, number: int) -> float:
    counts = parts.counts[0]
    if ON_HOST:
        counts.is_spare = True
    if counts.is_spare:
        counts.ticks += 1
    return number


def test_what_constants_rule_out_is_left_out_with_its_state():
    assert "ticks" in translated(branching, make_parts(is_spare=True)).types
    types, _, code = translated(branching, make_parts())
    assert "ticks" not in types + code


def waiting(parts: Parts, number: int) -> float:
    while number:
        number -= 1
    return number


def test_what_it_cannot_take_is_named_with_its_line():
    with pytest.raises(UntranslatableError, match="while number") as raised:
        translated(waiting, make_parts())
    assert raised.value.__notes__ == [f"in {__name__}, line {waiting.__code__.co_firstlineno + 1}"]
