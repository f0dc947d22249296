"""The eigenvalues of a pattern at rest with no delays, which are those of a matrix.

Its edges stay over the places that they kick. So the kick y_j that has gathered at edge j obeys

    y_j' = A y_j + J_j δZ_j / |Z'_j|,    δZ_i = sum over j and connections of w(e_i - e_j) readout_i . y_j.

For u' = -u + conv(w, H(u - θ)) this is Amari's matrix, w(e_i - e_j) / |U'(e_j)| less the identity. Its
eigenvalues are the zeros of the Evans function, and some of those of A, which lie in the essential spectrum.
"""

import numpy as np

from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.wave import shortest

#: An imaginary part below this share of the matrix's size is rounding, which splits a double eigenvalue.
_REAL = 1e-11


def has_matrix(linearised: LinearisedWave) -> bool:
    """Whether the wave rests, and no signal is delayed."""
    return not linearised.wave.speed and not linearised.longest_delay


def resting_eigenvalues(linearised: LinearisedWave) -> list[complex]:
    """One of each conjugate pair, without a translation's 0. It may raise Undetermined."""
    system, wave, kicks = linearised.system, linearised.wave, linearised.edge_kicks.vectors
    apart = shortest(wave.edges[:, None] - wave.edges, system.period)
    count, size = kicks.shape
    felt = np.zeros((count, count, size))
    for index, connection in enumerate(system.connections):
        if connection.spatial and connection.kernel:
            weights = np.broadcast_to(connection.kernel.mean_weight([apart]), apart.shape)
            felt += weights[..., None] * system.readout[wave.shape.edge_steps, index][:, None]
    # Where steps switch A there is no linearisation at rest, so any firing state's will do.
    decay = system.matrices[0]
    matrix = np.kron(np.eye(count), decay) + np.einsum("ia,ijb->iajb", kicks, felt).reshape(count * size, -1)
    if linearised.can_translate:
        # The translation is δZ = Z'. The other eigenvalues are those of the matrix on what is normal to it.
        translation = np.linalg.solve(decay, kicks.T * linearised.slopes).T.reshape(-1, 1)
        normal = np.linalg.qr(translation, mode="complete")[0][:, 1:]
        matrix = normal.T @ matrix @ normal
    values = np.linalg.eigvals(matrix)
    values = np.where(np.abs(values.imag) < _REAL * np.abs(matrix).max(), values.real, values)
    return [complex(s) for s in values if s.imag >= 0]
