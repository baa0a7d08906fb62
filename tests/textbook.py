"""Independent checks for the textbook models: sympy's derivatives and scipy's integrators."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import contswarm as cs

every_step = pytest.mark.parametrize("max_step", [0.125, 0.5, 2.0])


class Textbook:
    """A model, and the same equations evaluated without contswarm."""

    def __init__(self, equations, parameters, **options):
        self.model = cs.Model(equations, parameters, **options)
        names = {name: sympy.Symbol(name) for name in ["t", *equations, *parameters]}
        field = sympy.Matrix([sympy.sympify(text, names) for text in equations.values()])
        jacobian = field.jacobian([names[name] for name in equations])
        self._field = sympy.lambdify(list(names.values()), list(field))
        self._jacobian = sympy.lambdify(list(names.values()), jacobian)

    def follow(self, guess, parameter, bounds, **options):
        return cs.follow(cs.find_equilibrium(self.model, guess), parameter, bounds, **options)

    def eigenvalues(self, point):
        """Nearest the imaginary axis first."""
        arguments = 0, *point.state.values(), *point.parameters.values()
        assert np.abs(self._field(*arguments)).max() < 1e-6
        values = np.linalg.eigvals(self._jacobian(*arguments))
        return values[np.argsort(np.abs(values.real))]

    def monodromy(self, cycle):
        """By integration over one period, which must also bring the state back."""
        states, values = self.model.states, list(cycle.parameters.values())
        samples, n = cycle.sample(16), len(states)
        start = np.array([samples[name][0] for name in states])

        def rates(t, y):
            variations = self._jacobian(t, *y[:n], *values) @ y[n:].reshape(n, n)
            return np.r_[self._field(t, *y[:n], *values), variations.ravel()]

        first = np.r_[start, np.eye(n).ravel()]
        end = solve_ivp(rates, (0, cycle.period), first, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        assert end[:n] == pytest.approx(start, rel=1e-5, abs=1e-6)
        return end[n:].reshape(n, n)

    def check(self, cycle):
        """The multiplier that the cycle's label stands for is there."""
        values = np.linalg.eigvals(self.monodromy(cycle))
        if not self.model.forced:
            trivial, other = np.argsort(np.abs(values - 1))[:2]
            values[other] *= values[trivial]  # if the two meet, only their product is accurate
            values = np.delete(values, trivial)
        if cycle.kind == "TR":
            assert np.abs(np.abs(values[values.imag > 1e-3]) - 1).min() < 1e-5
        else:
            assert np.abs(values - (-1 if cycle.kind == "PD" else 1)).min() < 1e-4


def special(branch):
    return [point for point in branch if point.kind not in (None, "EP", "MX")]


def kinds(branch):
    return [point.kind for point in special(branch)]


def place(point, *names):
    return [point.parameters[name] for name in names]
