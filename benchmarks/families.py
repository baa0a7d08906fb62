"""Random families of models. Each generator turns a seed into a `Study`."""

import dataclasses

import numpy as np

import contswarm as cs


@dataclasses.dataclass(frozen=True)
class Study:
    """A model and what to explore in it. With `forced`, the start leads to a cycle."""

    equations: dict[str, str]
    parameters: dict[str, float]
    start: dict[str, float]
    free: str
    bounds: tuple[float, float]
    max_period: float
    depth: int
    forced: bool = False

    def explore(self):
        """The `Diagram`, with default settings."""
        model = cs.Model(self.equations, self.parameters)
        first = (cs.find_cycle if self.forced else cs.find_equilibrium)(model, self.start)
        longest = self.max_period if self.forced else None
        branch = cs.follow(first, self.free, self.bounds, max_period=longest)
        return cs.explore(branch, depth=self.depth, max_period=self.max_period)


def food_chain(seed):
    """Logistic prey under one to three Holling consumers, which start absent, as K grows."""
    random = np.random.default_rng([1, seed])
    levels = (3, 2, 3, 4)[seed % 4]
    terms = [["x0*(1 - x0/K)"], *([] for _ in range(1, levels))]
    parameters, pace = {}, 1.0
    for i in range(1, levels):
        # The greatest intake, the half-saturation, and the deaths as a share of that intake.
        pace *= random.uniform(0.8, 2) if i == 1 else random.uniform(0.15, 0.6)
        parameters[f"a{i}"] = _short(pace)
        parameters[f"b{i}"] = _short(random.uniform(0.25, 0.6))
        parameters[f"d{i}"] = _short(pace * random.uniform(0.2, 0.5))
        eaten = f"a{i}*x{i - 1}*x{i}/(b{i} + x{i - 1})"
        terms[i - 1].append(f"- {eaten}")
        terms[i].append(f"{eaten} - d{i}*x{i}")
    invasion = parameters["b1"] * parameters["d1"] / (parameters["a1"] - parameters["d1"])
    hopf = parameters["b1"] + 2 * invasion  # of the two lowest levels alone
    bounds = _short(0.5 * invasion), _short(random.uniform(1.3, 2.2) * hopf)
    parameters["K"] = _short(0.7 * invasion)
    equations = {f"x{i}": " ".join(row) for i, row in enumerate(terms)}
    start = dict.fromkeys(equations, 0.0) | {"x0": parameters["K"]}
    return Study(equations, parameters, start, "K", bounds, max_period=200, depth=4)


def recurrent_network(seed):
    """Three to five units. Even seeds have the symmetry x -> -x, and their gain varies.

    Odd seeds have biases, and one unit's input varies.
    """
    random = np.random.default_rng([2, seed])
    n = random.integers(3, 6)
    while True:
        weights = random.normal(size=(n, n)) + np.diag(random.uniform(0, 1.5, n))
        values = np.linalg.eigvals(weights)
        # Two modes must lose stability as the gain grows, so that their branches interact.
        if (values.real > 0.3 * np.abs(values).max()).sum() >= 2:
            break
    weights /= values.real.max()
    # Each response has slope 1 at zero, so that the first bifurcation is near g = 1.
    response = "(4/(1 + exp(-x{})) - 2)" if seed % 4 == 3 else "tanh(x{})"
    biases = random.normal(scale=0.1, size=n) * (seed % 2)
    equations = {}
    for i, row in enumerate(weights):
        drive = " ".join(f"{w:+.3f}*{response.format(j)}" for j, w in enumerate(row))
        equations[f"x{i}"] = f"-x{i} + g*({drive})" + (f" {biases[i]:+.3f}" if biases[i] else "")
    start = dict.fromkeys(equations, 0.0)
    if seed % 2 == 0:
        return Study(equations, {"g": 0.3}, start, "g", (0.2, 6.0), max_period=80, depth=3)
    equations["x0"] += " + I"
    parameters = {"g": _short(random.uniform(1.5, 3.5)), "I": 0.0}
    return Study(equations, parameters, start, "I", (-6.0, 6.0), max_period=80, depth=3)


def forced_oscillator(seed):
    """Duffing's, Mathieu's, van der Pol's or a pendulum, in the force or its frequency."""
    uniform = np.random.default_rng([3, seed]).uniform
    c, w = uniform(0.1, 0.4), uniform(0.8, 1.4)
    # The acceleration, the starting F and w, the free one of those, and its bounds.
    choices = [
        ("-c*v - x - x**3 + F*cos(w*t)", uniform(0.5, 3), 3.5, "w", (0.5, 4.0)),
        ("-c*v - (1 + F*cos(w*t))*x - x**3", 0.05, uniform(1.4, 2.6), "F", (0.02, 3.0)),
        ("5*c*(1 - x**2)*v - x + F*cos(w*t)", 3.0, w, "F", (0.05, 3.5)),
        # Without the weak spring, a branch can climb through x + 2πk for ever.
        ("-c*v - sin(x) - x/20 + F*cos(w*t)", 0.05, 0.6 * w, "F", (0.02, uniform(1, 2))),
        ("-c*v + x - x**3 + F*cos(w*t)", 0.02, w, "F", (0.01, uniform(0.4, 1))),
    ]
    acceleration, force, w, free, bounds = choices[seed % len(choices)]
    parameters = {"c": _short(c), "F": _short(force), "w": _short(w)}
    slowest = bounds[0] if free == "w" else w
    return Study(
        {"x": "v", "v": acceleration},
        parameters,
        {"x": 0.0 if seed % len(choices) == 1 else 0.9, "v": 0.0},
        free,
        (bounds[0], _short(bounds[1])),
        max_period=_short(4.5 * 2 * np.pi / slowest),  # room for two doublings
        depth=3,
        forced=True,
    )


# Reactants and products, among three distinct species. The first two are autocatalytic. None
# makes more molecules than it uses, so that the outflows keep every concentration bounded.
REACTIONS = [
    ((0, 1, 1), (1, 1, 1)),
    ((0, 1), (1, 1)),
    ((0,), (1,)),
    ((0, 1), (2,)),
    ((0, 1), (0, 2)),
    ((0, 0), (1,)),
]


def reaction_network(seed):
    """Mass action in an open reactor, as one feed varies about an unstable steady state."""
    random = np.random.default_rng([4, seed])
    n = random.integers(3, 6)
    while True:
        used, made = _reactions(random, n)
        fluxes = 10 ** random.uniform(-1, 0.5, len(used))
        state = 10 ** random.uniform(-1, 1, n)
        # Each species' feed and outflow are chosen to make this state steady.
        net = fluxes @ (made - used)
        through = 10 ** random.uniform(-2, -0.5, n)
        feeds, outflows = through + np.maximum(-net, 0), through + np.maximum(net, 0)
        jacobian = (((made - used).T * fluxes) @ used - np.diag(outflows)) / state
        values = np.linalg.eigvals(jacobian)
        leading = max(values, key=np.real)
        # Saddles are far commoner than foci, so every other seed insists on a focus.
        if leading.real > 0 and (leading.imag or seed % 2):
            break
    parameters, terms = {}, []
    for i in range(n):
        parameters |= {f"f{i}": _short(feeds[i]), f"d{i}": _short(outflows[i] / state[i])}
        terms.append([f"f{i} - d{i}*x{i}"])
    for r, (orders, changes) in enumerate(zip(used, made - used, strict=True)):
        parameters[f"k{r}"] = _short(fluxes[r] / np.prod(state**orders))
        rate = "*".join([f"k{r}", *(f"x{i}" for i in np.repeat(range(n), orders))])
        for i in np.flatnonzero(changes):
            terms[i].append(f"{changes[i]:+d}*{rate}")
    equations = {f"x{i}": " ".join(row) for i, row in enumerate(terms)}
    start = dict(zip(equations, map(_short, state), strict=True))
    free = f"f{feeds.argmax()}"
    bounds = _short(parameters[free] / 10), _short(parameters[free] * 10)
    # Thirty turns at the rate of the instability, unless that is far slower than the rest.
    longest = _short(30 * 2 * np.pi / max(abs(leading), np.abs(values).max() / 10))
    return Study(equations, parameters, start, free, bounds, longest, depth=3)


def _reactions(random, n):
    """The molecules that each reaction uses and makes, both of shape (reactions, n)."""
    kinds = [random.integers(2), *random.integers(len(REACTIONS), size=n)]
    counts = np.zeros((2, len(kinds), n), int)
    for r, kind in enumerate(kinds):
        species = random.permutation(n)
        for side, roles in enumerate(REACTIONS[kind]):
            counts[side, r] = np.bincount(species[list(roles)], minlength=n)
    return counts


def _short(value):
    """Four digits, so that a study can be copied from its printout."""
    return float(f"{value:.4g}")


FAMILIES = {
    "food": food_chain,
    "recurrent": recurrent_network,
    "forced": forced_oscillator,
    "reactions": reaction_network,
}
