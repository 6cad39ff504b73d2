"""The MPC's matrices and solvers, against stepping the model and against DAQP."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import pfsm_cli as pfsm
from pfsm_cli.control.actuator import drive, make_actuator, reachable
from pfsm_cli.controllers.mpc import solvers
from pfsm_cli.controllers.mpc.observer import canonical_form, kalman_gain, non_minimal_form
from pfsm_cli.controllers.mpc.prediction import prediction_matrices
from pfsm_cli.jit import kernel
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.runs import outcomes
from tests.conftest import Optional

daqp = Optional("daqp")


@kernel
def solve(problem, free):
    return solvers.solve_exactly(problem, free)


@kernel
def sweep(problem, free, moves):
    return solvers.sweep_once(problem, free, moves)


@kernel
def reach(actuator):
    return reachable(actuator, 0)


def random_system(random, order=3):
    a = random.normal(size=(order, order))
    a *= 0.8 / np.abs(np.linalg.eigvals(a)).max()
    return StateSpace(a, *(random.normal(size=shape) for shape in [(order, 2), (2, order), (2, 2)]), 5e-4)


def test_prediction_matrices_equal_stepping_the_model():
    random, ki, steps = np.random.default_rng(0), 0.7, 5
    system = random_system(random)
    x, h, v = random.normal(size=3), random.normal(size=2), random.normal(size=2)
    moves, targets = random.normal(size=(2, steps, 2))
    p = prediction_matrices(system, ki, steps)
    states = p.Gamma @ np.r_[x, h] + p.Upsilon @ v + p.Phi @ moves.ravel() + p.Psi @ targets.ravel()
    changes, stepped = p.P @ moves.ravel() - p.K @ v, []
    for move, target in zip(moves, targets, strict=True):
        x, change, v = system.a @ x + system.b @ v, move - v, move
        angle = system.c @ x + system.d @ v
        h = h + ki * (target - angle)
        stepped.append([angle, h, change])
    found = [p.C_tilde @ states + p.D_tilde @ moves.ravel(), p.I_tilde @ states, changes]
    assert np.array(found) == pytest.approx(np.transpose(stepped, (1, 0, 2)).reshape(3, -1))


def test_both_state_constructions_keep_the_response():
    system, frequencies = random_system(np.random.default_rng(1)), np.array([5.0, 200, 900])
    for rebuilt in (canonical_form(system), non_minimal_form(system).system):
        assert rebuilt.response(frequencies) == pytest.approx(system.response(frequencies))


def test_kalman_gain_equals_scipys_riccati_solution():
    s = random_system(np.random.default_rng(2))
    p = linalg.solve_discrete_are(s.a.T, s.c.T, 200 * np.eye(3), 4000 * np.eye(2))
    assert kalman_gain(s, 200, 4000) == pytest.approx(
        s.a @ p @ s.c.T @ np.linalg.inv(s.c @ p @ s.c.T + 4000 * np.eye(2))
    )


@given(st.integers(0, 2**32), st.integers(1, 16), st.integers(0, 20), st.floats(0, 4.5), st.floats(0.1, 30))
def test_the_solver_meets_the_kkt_conditions(seed, moves, soft, decades, push):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(moves, moves)))[0]
    hessian = turn * np.logspace(0, -decades, moves) @ turn.T
    rows, unlimited = np.vstack([np.eye(moves), random.normal(size=(soft, moves))]), push * random.normal(size=moves)
    shift, softness = np.r_[np.zeros(moves), 3 * random.normal(size=soft)], np.r_[np.zeros(moves), np.full(soft, 0.01)]
    low, high = -random.uniform(0.1, 2, len(rows)), random.uniform(0.1, 2, len(rows))
    problem = solvers.make_problem(rows @ np.linalg.solve(hessian, rows.T), softness)
    problem.low[:], problem.high[:] = low, high
    outcome = solve(problem, rows @ unlimited + shift)

    x = problem.values[:moves]
    values = rows @ x + shift
    past = (values - np.clip(values, low, high))[moves:]
    gradient = hessian @ (x - unlimited) + rows[moves:].T @ past / 0.01
    tolerance = 1e-5 * (1 + np.abs(past).sum() / 0.01)
    assert outcome != outcomes.UNFINISHED and (outcome == outcomes.SOFTENED) == (np.abs(past) > 1e-9).any()
    assert (x >= low[:moves] - 1e-8).all() and (x <= high[:moves] + 1e-8).all()
    assert (gradient[x > low[:moves] + 1e-7] < tolerance).all() and (
        gradient[x < high[:moves] - 1e-7] > -tolerance
    ).all()


def paper_problem(s330):
    """A saturated QP of the paper's controller: as Eq. 19 has it, and as the kernels do."""
    plan = pfsm.compile_plan(s330, "paper", rho=1e-6)
    features = np.zeros(plan.tables["advance"].shape[1])
    features[-8:] = np.repeat(0.9 * np.sin(2 * np.pi * 0.2 * np.arange(1, 5)), 2)
    coasting = plan.matrices["angle_map"] @ features
    b = np.r_[0.97 - coasting, 0.97 + coasting, np.full(16, 50.0)]
    problem = plan.make_law(plan.rig, None).state.problem
    return plan.matrices, plan.matrices["m_map"] @ features, b, problem, plan.tables["advance"] @ features


def test_one_sweep_is_algorithm_1(s330):
    named, m, b, problem, free = paper_problem(s330)
    big_g, w, inverse = named["G"], named["W"], np.linalg.inv(named["M"])
    g, mu = w @ inverse @ m + b, np.zeros(32)
    assert big_g.shape == (32, 32) and np.linalg.matrix_rank(big_g, 1e-6) == 8
    for _ in range(3):  # warm-started
        for i in range(32):
            mu[i] = max(mu[i] - (big_g[i] @ mu + g[i]) / big_g[i, i], 0)
        sweep(problem, free, 8)
        assert mu.any() and problem.values[:8] == pytest.approx(-inverse @ (m + w.T @ mu))


def test_the_converged_dual_solution_equals_daqps(s330):
    named, m, b, problem, free = paper_problem(s330)
    wanted, _, flag, _ = daqp.solve(named["M"].copy(), m, named["W"].copy(), b, primal_tol=1e-10)
    for _ in range(5000):
        sweep(problem, free, 8)
    assert flag == 1 and np.abs(wanted).max() == pytest.approx(50)
    assert problem.values[:8] == pytest.approx(wanted, abs=1e-6)


def test_the_tail_changes_nothing_while_no_limit_acts(s330):
    fixed = {"rho": 1e-5, "bandwidth": 100}
    long, short = (pfsm.compile_plan(s330, horizon=n, tail=12 - n, **fixed).tables["advance"] for n in (12, 3))
    assert short[:2] == pytest.approx(long[:2], abs=1e-7)


def test_the_bounds_follow_what_the_voltage_can_reach(s330):
    actuator, voltage, inputs = make_actuator(s330, pfsm.Rig()), np.zeros(2), []
    for wanted in (10, -30, 25, 24, -5):
        drive(actuator, np.full(2, float(wanted)), voltage, np.zeros(2))
        inputs.append([voltage[0]] * 2)
        ends = apply_hysteresis(s330.hysteresis, s330.input_range, s330.neutral, np.array([*inputs, [0, 100]]))[-1]
        assert reach(actuator) == pytest.approx(ends - 50, abs=0.05) and np.abs(ends - 50).max() < 40


def test_a_kernel_that_would_allocate_does_not_compile():
    with pytest.raises((numba.core.errors.NumbaError, RuntimeError)):
        kernel(lambda size: np.zeros(size).sum())(3)
