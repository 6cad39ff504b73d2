"""The paper's time-invariant matrices, Eq. 12 to 16, under its own names."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace


class Prediction(NamedTuple):
    """With s = [x; h]: S = Gamma s(k) + Upsilon v(k) + Phi V + Psi Θd, and Θ = C_tilde S + D_tilde V."""

    F: Array
    R1: Array
    R2: Array
    Q: Array
    Gamma: Array
    Upsilon: Array
    Phi: Array
    Psi: Array
    C_tilde: Array
    D_tilde: Array
    I_tilde: Array
    P: Array
    K: Array


def _lower_toeplitz(blocks: list[Array]) -> Array:
    column, (height, width) = np.vstack(blocks), blocks[0].shape
    matrix = np.zeros((len(column), len(blocks) * width))
    for j in range(len(blocks)):
        matrix[j * height :, j * width : (j + 1) * width] = column[: len(column) - j * height]
    return matrix


def prediction_matrices(system: StateSpace, ki: float, steps: int) -> Prediction:
    """For the discrete `system` of Eq. 7, the integral gain `ki` times I, and a horizon of `steps`."""
    n, m, p = system.order, system.inputs, system.outputs
    f = np.block([[system.a, np.zeros((n, p))], [-ki * system.c @ system.a, np.eye(p)]])
    r1 = np.vstack([system.b, -ki * system.c @ system.b])
    r2 = np.vstack([np.zeros((n, m)), -ki * system.d])
    q = ki * np.eye(n + p, p, -n)
    powers = [np.eye(n + p)]
    for _ in range(steps):
        powers.append(f @ powers[-1])
    each_step = np.eye(steps)
    return Prediction(
        F=f,
        R1=r1,
        R2=r2,
        Q=q,
        Gamma=np.vstack(powers[1:]),
        Upsilon=np.vstack([power @ r1 for power in powers[:-1]]),
        Phi=_lower_toeplitz([r2, *(power @ (f @ r2 + r1) for power in powers[:-2])]),
        Psi=_lower_toeplitz([power @ q for power in powers[:-1]]),
        C_tilde=np.kron(each_step, np.hstack([system.c, np.zeros((p, p))])),
        D_tilde=np.kron(each_step, system.d),
        I_tilde=np.kron(each_step, np.eye(p, n + p, n)),
        P=np.eye(steps * m) - np.eye(steps * m, k=-m),
        K=np.eye(steps * m, m),
    )
