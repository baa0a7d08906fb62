"""Find the faults of a diagram, through contswarm's public interface and without its numerics."""

import contextlib
import dataclasses
import functools
import itertools
import re
import signal
import warnings
from collections import Counter

import numpy as np

import contswarm as cs
from benchmarks.spectra import LEAST_SIZE, Equations

# The largest residuals: a hundred times what Newton's method and the mesh each promise.
REST_RESIDUAL, CYCLE_RESIDUAL = 1e-8, 1e-4
# Trusted multipliers are promised to 1e-4 by an estimate, which may itself be a few times out.
MULTIPLIER_GAP = 1e-3
# A multiplier outside e^-10 to e^10 decides nothing, and only its side is compared.
FAR = 10.0
# A critical eigenvalue is on the axis to within this, relative to the largest.
EIGENVALUE_GAP = 1e-6
# A logarithm of a multiplier with a larger error than this confirms nothing.
VAGUE = 1e-2
# A clear turn, relative to the bounds. Along a canard the parameter is only good to 1e-5.
CLEAR_TURN = 1e-4
# Solutions this close, relative to their size, are one: ten times the error of a cycle.
SAME = 1e-5
# Away from labels every so many cycles are integrated, and the rest only to pin down a change.
STRIDE = 4
# A Shilnikov snake has no end of labels. After this many cycles of a study, the judge abstains.
MOST_CYCLES = 500
# The stretches of a branch that are searched for repeats. Their pairs grow as the square.
MOST_SWEEPS = 16
# The CPU seconds after which a study is interrupted. Nearly all take less than two.
PATIENCE = 10

# How many modes cross at each kind of label.
CROSSING = {"LP": 1, "BP": 1, "PD": 1, "HB": 2, "TR": 2}


@dataclasses.dataclass
class Findings:
    """`faults` are wrong answers. `shortfalls` are what contswarm itself said it had not done."""

    faults: list[str] = dataclasses.field(default_factory=list)
    shortfalls: list[str] = dataclasses.field(default_factory=list)
    counts: Counter = dataclasses.field(default_factory=Counter)


def examine(study):
    """Explore a study and judge the outcome, whether that is a diagram or an exception."""
    _compile()
    with warnings.catch_warnings(record=True) as caught, _deadline():
        warnings.simplefilter("always")
        try:
            diagram = study.explore()
        except cs.ContswarmError as error:
            return Findings([], [f"no diagram: {error}"], Counter({"no diagram": 1}))
        except (Exception, _OutOfTime) as error:
            return Findings([f"exception: {error!r}"])
    findings = judge(study, diagram)
    # The warnings that no branch accounts for are those of the switches that failed.
    known = [text for b in diagram for text in (*b.notes, *(r.message for r in b.stop_reasons))]
    for warning in caught:
        message = str(warning.message)
        if warning.category is cs.ContswarmWarning and not any(t in message for t in known):
            findings.shortfalls.append(f"failed switch: {message}")
            findings.counts["failed switches"] += 1
    return findings


@functools.cache
def _compile():
    """The kernels take half a minute to compile on first use, which is not a study's fault."""
    model = cs.Model({"x": "y", "y": "(a - x^2)*y - x", "z": "x - z"}, {"a": -0.5})
    cs.explore(cs.follow(cs.find_equilibrium(model), "a", (-1, 1)))


class _OutOfTime(KeyboardInterrupt):
    """contswarm takes this for Ctrl-C, and returns what it has."""


@contextlib.contextmanager
def _deadline():
    def interrupt(*_):
        raise _OutOfTime

    previous = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def judge(study, diagram):
    """The `Findings` on a `Diagram`, or on any sequence of branches."""
    findings, equations, branches = Findings(), Equations(study), list(diagram)
    for number, branch in enumerate(branches):
        _BranchJudge(study, equations, branch, number, findings).run()
    findings.faults += _repeats(study, branches)
    return findings


class _BranchJudge:
    """The checks that concern one branch alone."""

    def __init__(self, study, equations, branch, number, findings):
        self.study, self.equations, self.branch, self.number = study, equations, branch, number
        self.findings, self.counts = findings, findings.counts
        self.values = _values(study, branch)
        self.cycles = isinstance(branch[0], cs.Cycle)
        self.spectra = {}  # by index, of the points examined
        self.reported = set()

    def run(self):
        self.counts["branches"] += 1
        self.counts["no verdict"] += sum(point.stable is None for point in self.branch)
        for reason in self.branch.stop_reasons:
            if not reason.complete:
                self.counts["cut short"] += 1
                self.findings.shortfalls.append(f"cut short: branch {self.number}, {reason}")
        for i, point in enumerate(self.branch):
            if not self.cycles:
                self.check_point(i)
            elif not self.study.forced and _at_rest(point):
                if 0 < i < len(self.branch) - 1:
                    self.fault("residual", i, "the cycle is an equilibrium")
            elif self.sampled(i) and self.counts["cycles"] < MOST_CYCLES:
                self.counts["cycles"] += 1
                self.check_point(i)
            elif self.sampled(i):
                self.counts["abstentions"] += 1
        decided = [i for i in sorted(self.spectra) if self.unstable(i) is not None]
        for i, j in itertools.pairwise(decided):
            self.check_change(i, j)
        self.check_turns()

    def sampled(self, i):
        """Whether to integrate a cycle. One with no verdict is slow, and claims little."""
        if self.branch[i].stable is None:
            return self.branch[i].kind is not None
        return i % STRIDE == 0 or any(p.kind for p in self.branch[max(i - 1, 0) : i + 2])

    def fault(self, check, i, text):
        """Only a branch's first fault of each sort is listed, since one cause spoils many."""
        if check not in self.reported:
            self.reported.add(check)
            place = f"{self.branch[i].label or f'point {i}'}, {self.study.free}"
            self.findings.faults.append(
                f"{check}: branch {self.number}, {place}={self.values[i]:.8g}: {text}"
            )

    def check_point(self, i):
        point = self.branch[i]
        spectrum = self.spectra[i] = self.equations.spectrum(point)
        self.counts["points"] += 1
        if spectrum.residual > (CYCLE_RESIDUAL if self.cycles else REST_RESIDUAL):
            self.fault("residual", i, f"misses the equations by {spectrum.residual:.1e}")
            return
        critical = self.check_label(i) if point.kind in CROSSING else []
        if point.stable is not None and critical is not None:
            self.check_verdict(i, critical)
        if self.cycles and point.multipliers_trusted:
            self.check_multipliers(i)

    def check_label(self, i):
        """The label's critical modes are there. Returns their indices, or None if not found."""
        point, (values, errors, _) = self.branch[i], self.spectra[i]
        if point.kind == "TR":
            # The angle is free, but it is not that of a real multiplier.
            real = np.abs(np.sin(values.imag)) < 1e-9
            gaps = np.where(real, np.inf, np.abs(values.real))
        else:
            target = {"HB": point.frequency, "PD": np.pi}.get(point.kind, 0.0)
            gaps = np.abs(values - 1j * target)
        allowed = MULTIPLIER_GAP if self.cycles else EIGENVALUE_GAP * np.abs(values).max()
        # A fold so sharp that no point of it has the multiplier 1 is labelled by its turn alone.
        by_its_turn = self.cycles and point.kind == "LP" and not point.multipliers_trusted
        if by_its_turn or (self.cycles and (~(abs(values.real) > errors) & (errors > VAGUE)).any()):
            self.counts["abstentions"] += 1
            return None
        self.counts["labels"] += 1
        critical = np.argsort(gaps)[: CROSSING[point.kind] * point.multiplicity]
        if (gaps > allowed + errors)[critical].any():
            self.fault("label", i, f"no critical mode among {_text(values)}")
            return None
        return critical

    def check_verdict(self, i, critical):
        stable, (values, errors, _) = self.branch[i].stable, self.spectra[i]
        rates, errors = np.delete(values.real, critical), np.delete(errors, critical)
        grows = (rates > errors).any()
        if not grows and not (rates < -errors).all():
            self.counts["abstentions"] += 1
            return
        self.counts["verdicts"] += 1
        if stable == grows:
            check = "verdict at a label" if len(critical) else "verdict"
            self.fault(check, i, f"stable={stable}, but the exponents are {_text(values)}")

    def check_multipliers(self, i):
        values, errors, _ = self.spectra[i]
        logs = self.branch[i].log_multipliers
        logs = logs.real + 1j * np.abs(logs.imag)
        # Both lists are in order of size, which fixes the real parts but not always the angles.
        sides = np.abs(np.clip(logs.real, -FAR, FAR) - np.clip(values.real, -FAR, FAR))
        nearest = np.abs(values[:, None] - logs).min(axis=1)
        gaps = np.maximum(sides, np.where(np.abs(values.real) < FAR, nearest, 0))
        sharp = errors < VAGUE
        self.counts["multipliers"] += int(sharp.sum())
        if (sharp & (gaps > MULTIPLIER_GAP + errors)).any():
            self.fault("multipliers", i, f"logarithms {_text(logs)} should be {_text(values)}")

    def unstable(self, i):
        """The number of growing modes at a point that is no bifurcation, if it can be told."""
        if i not in self.spectra:
            self.check_point(i)
        return None if self.branch[i].kind in CROSSING else self.spectra[i].unstable

    def check_change(self, i, j):
        """The labels between two points account for the change in the number of growing modes."""
        before, after = self.unstable(i), self.unstable(j)
        labelled = [point for point in self.branch[i:j] if point.kind in CROSSING]
        if after - before in _possible_changes(labelled):
            return
        for k in sorted(range(i + 1, j), key=lambda k: abs(2 * k - i - j)):
            if self.branch[k].stable is not None and self.unstable(k) is not None:
                self.check_change(i, k)
                self.check_change(k, j)
                return
        if not self.noted(i, j):
            labels = " ".join(point.kind for point in labelled) or "no label"
            end = f"{self.study.free}={self.values[j]:.8g}"
            self.fault("count", i, f"{before} growing modes become {after} by {end}, with {labels}")

    def noted(self, i, j):
        """Whether a note owns up to this stretch: it starts here, or verdicts are withheld."""
        near = self.values[max(i - 1, 0) : j + 2]
        places = re.findall(rf"\b{self.study.free}=([-+.\de]*\d)", " ".join(self.branch.notes))
        withheld = any(point.stable is None for point in self.branch[i : j + 1])
        # A note gives its place to eight digits.
        return any(withheld or np.isclose(near, float(p), 1e-7, 0).any() for p in places)

    def check_turns(self):
        clear = CLEAR_TURN * np.ptp(self.study.bounds)
        for i in _turns(self.values, clear):
            self.counts["turns"] += 1
            # The label may be anywhere on the stretch that is level with the turn.
            stretch = np.cumsum(np.abs(self.values - self.values[i]) > clear)
            level = np.flatnonzero(stretch == stretch[i])
            if not any(self.branch[int(k)].kind in ("LP", "BP") for k in level):
                self.fault("turn", i, "the parameter turns with no LP or BP")


def _possible_changes(labelled):
    changes = {0}
    for point in labelled:
        modes = CROSSING[point.kind] * point.multiplicity
        # Along a pitchfork's side branch, the critical mode touches the axis and goes back.
        steps = range(-modes, modes + 1) if point.kind == "BP" else (-modes, modes)
        changes = {change + step for change in changes for step in steps}
    return changes


def _turns(values, clear):
    """The extremes that `values` approach, and then leave, by more than `clear`."""
    extreme, heading = 0, 0
    for i, value in enumerate(values):
        move = value - values[extreme]
        if move * heading > 0:
            extreme = i
        elif abs(move) > clear:
            if heading:
                yield extreme
            extreme, heading = i, np.sign(move)


def _repeats(study, branches):
    """A fault for each pair of branches that share a stretch, and each that retraces itself.

    The branches are cut at values of the parameter, and the solutions there are compared. One
    match could be a crossing, so it takes two.
    """
    faults, numbers = [], range(len(branches))
    retracing = set()  # these may have thousands of laps, so they are compared no further
    for a, b in [*((k, k) for k in numbers), *itertools.combinations(numbers, 2)]:
        first, second = branches[a], branches[b]
        if type(first[0]) is not type(second[0]) or retracing & {a, b}:
            continue
        shared = []
        for value in _cuts(study, *(branches[k] for k in {a, b})):
            try:
                ours = first.at(**{study.free: value})
                theirs = ours if a == b else second.at(**{study.free: value})
            except cs.ConvergenceError:
                continue
            pairs = itertools.combinations(ours, 2) if a == b else itertools.product(ours, theirs)
            if any(_same(*pair) for pair in pairs):
                shared.append(f"{study.free}={value:.8g}")
            if len(shared) == 2:
                what = "retraces itself" if a == b else f"runs along branch {a}"
                faults.append(f"repeat: branch {b} {what}, at {' and '.join(shared)}")
                if a == b:
                    retracing.add(a)
                break
    return faults


def _cuts(study, *branches):
    """Two values inside each stretch that two branches both cover, or that one covers twice."""
    clear = CLEAR_TURN * np.ptp(study.bounds)
    sweeps = []
    for branch in branches:
        values = _values(study, branch)
        # A branch that strays onto another is likeliest to do so at a branch point.
        crossings = (i for i, point in enumerate(branch) if point.kind == "BP")
        ends = values[sorted({0, *_turns(values, clear), *crossings, len(values) - 1})]
        sweeps.append([sorted(pair) for pair in itertools.pairwise(ends[:MOST_SWEEPS])])
    pairs = itertools.product(*sweeps) if sweeps[1:] else itertools.combinations(*sweeps, 2)
    overlaps = sorted(((max(a[0], b[0]), min(a[1], b[1])) for a, b in pairs), key=np.ptp)
    cuts = []
    for low, high in overlaps:
        if high - low > clear and sum(low < cut < high for cut in cuts) < 2:
            cuts += [low + fraction * (high - low) for fraction in (0.37, 0.71)]
    return cuts


def _same(first, second):
    """Whether two solutions are one. A cycle may be shifted in time, or gone round again."""
    if not isinstance(first, cs.Cycle):
        ours, theirs = (np.array(list(point.state.values())) for point in (first, second))
        return bool((np.abs(ours - theirs) < SAME * (np.abs(ours) + LEAST_SIZE)).all())
    first, second = sorted((first, second), key=lambda cycle: cycle.period)
    laps = second.period / first.period
    if abs(laps - round(laps)) > SAME * laps:
        return False
    grid = np.linspace(0, 1, 512, endpoint=False)
    size = np.abs(first.states_at(grid)).max(axis=0) + LEAST_SIZE
    for target in second.states_at([0.0, 0.29, 0.62]):
        # Zoom in on several of the nearest samples, since another loop may pass close by.
        phases, spacing = grid, grid[1]
        for _ in range(7):
            gaps = np.abs((first.states_at(phases % 1) - target) / size).max(axis=1)
            spacing /= 9
            phases = (phases[gaps.argsort()[:12], None] + spacing * np.arange(-4, 5)).ravel()
        if gaps.min() > SAME:
            return False
    return True


def _at_rest(cycle):
    """Whether a cycle has no amplitude, as at a Hopf point, and so no flow to go by."""
    states = cycle.states_at(np.linspace(0, 1, 64))
    return (np.ptp(states, axis=0) < REST_RESIDUAL * (np.abs(states[0]) + LEAST_SIZE)).all()


def _values(study, branch):
    return np.array([point.parameters[study.free] for point in branch])


def _text(values):
    return ", ".join(f"{v:.4g}" if v.imag > 1e-9 else f"{v.real:.4g}" for v in values)
