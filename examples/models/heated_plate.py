"""A square plate, heated throughout and cooled along one edge, solved by scikit-fem.

Its conductivity is a log-normal field of 15 cosine terms. The output is its mean temperature.
"""

from functools import cache

import numpy as np
import openturns as ot
from skfem import Basis, BilinearForm, ElementQuad1, LinearForm, MeshQuad, condense, solve
from skfem.helpers import dot, grad

WAVES = [(i, j) for i in range(4) for j in range(4) if i + j]


@BilinearForm
def conduction(u, v, w):
    return w.conductivity * dot(grad(u), grad(v))


def model(refinements):
    """On a mesh of 4 ** refinements elements, with its adjoint gradient."""
    basis = Basis(MeshQuad().refined(refinements), ElementQuad1())
    x, y = basis.global_coordinates().value
    modes = np.array(
        [0.4 / (i + j) * np.cos(np.pi * i * x) * np.cos(np.pi * j * y) for i, j in WAVES]
    )
    heat = LinearForm(lambda v, w: v).assemble(basis)
    cooled = basis.get_dofs(lambda place: np.isclose(place[0], 0.0) & (place[1] < 0.5))

    @cache
    def run(terms):
        conductivity = np.exp(np.tensordot(terms, modes, 1))
        matrix = conduction.assemble(basis, conductivity=conductivity)
        temperature = solve(*condense(matrix, heat, D=cooled))
        # The problem is self-adjoint: the temperature is its own adjoint.
        energy = conductivity * np.sum(basis.interpolate(temperature).grad ** 2, axis=0)
        return heat @ temperature, -np.tensordot(modes, energy * basis.dx, 2)

    function = ot.PythonFunction(
        len(WAVES),
        1,
        lambda terms: [run(tuple(terms))[0]],
        gradient=lambda terms: run(tuple(terms))[1][:, None],
    )
    function.setOutputDescription(["temperature"])
    return function
