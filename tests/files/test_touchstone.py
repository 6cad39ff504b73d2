from pathlib import Path

import pytest

import pfsm_cli as pfsm


def rows(ports):
    """2 at 90°, or 2 + 90j, in S11 or S21."""
    return "".join(f"{f} 2 90\n" if ports == 1 else f"{f} 7 7 2 90 7 7 7 7\n" for f in range(1, 21))


@pytest.mark.parametrize(
    ("options", "ports", "hertz", "value"),
    [
        ("#", 1, 1e9, 2j),
        ("# Hz", 2, 1, 2j),
        ("#khz", 1, 1e3, 2j),
        ("# Hz S RI R 5.0e+01", 2, 1, 2 + 90j),
        ("# R 75. MHz ! any order", 1, 1e6, 2j),
        ("# Hz Z", 1, 1, 100j),
        ("# Hz Z MA R 1E1", 2, 1, 20j),
        ("# Hz Y MA R 10", 1, 1, 0.2j),
        ("# Hz Y MA R 10", 2, 1, 0.2j),
        ("# Hz H MA R 10", 2, 1, 2j),
        ("# Hz G MA R 10", 2, 1, 2j),
    ],
)
def test_the_option_line(options, ports, hertz, value):
    path = Path(f"sweep.s{ports}p")
    path.write_text(f"{options}\n{rows(ports)}")
    response = pfsm.load_response(path)
    assert response.frequencies[0] == hertz and response.gains[0, 0, 0] == pytest.approx(value)


def test_a_bare_hash_is_touchstone_only_beside_another_sign(cli):
    Path("sweep.txt").write_text(f"! an analyser\n#\n{rows(1)}")
    assert pfsm.load_response("sweep.txt").frequencies[0] == 1e9
    Path("table.txt").write_text(f"#\n{rows(1)}")
    assert cli("show --format json table.txt").json["samples"] == 20
