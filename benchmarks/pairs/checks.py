"""Solves the two statements of a seed, and judges whether they agree."""

import warnings
from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np

import pml_dolfinx as pml
from pairs.models import Model
from pairs.readings import FEATURES, Readings
from pairs.scenes import draw, features

_ROUNDING = 1e-8
"""Readings are of the order of 1 in the scene's units. Differences below this are not judged."""
_SWEEP = np.linspace(0.98, 1.02, 11)
_MIN_Q = 10.0


@dataclass
class Trial:
    """What a seed came to.

    Attributes:
        features: Those that it used.
        ratios: For each reading, the difference over the sum of the two estimates.
        refusal: Why the problem was refused.
        refused: Why single readings were.
        warned: The warnings of a missed tolerance.
        crash: An exception that is no refusal.
    """

    seed: int
    features: set
    ratios: dict = field(default_factory=dict)
    refusal: str = ""
    refused: dict = field(default_factory=dict)
    warned: list = field(default_factory=list)
    crash: str = ""

    @property
    def verdict(self):
        """One of "agreed", "refused", "warned" and "fault"."""
        if self.crash or self.refusal:
            return "fault" if self.crash else "refused"
        if self.warned:
            return "warned"
        return "agreed" if all(ratio <= 1 for ratio in self.ratios.values()) else "fault"


def run(seed, comm=MPI.COMM_WORLD):
    """Try a seed. The first statement is solved by each rank alone, and the second by all together."""
    scene, first, second = draw(seed)
    trial = Trial(seed, features(scene, first, second) | ({"two ranks"} if comm.size > 1 else set()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            one = Model(scene, first, MPI.COMM_SELF)
            other = Model(replace(scene, swapped=scene.check == "reciprocity"), second, comm)
            (_compare_resonances if scene.check == "resonances" else _compare_solutions)(trial, one, other)
        except pml.InputError as error:
            trial.refusal = str(error)
    # A power that "may be off" has an estimate that says so, and is judged by it.
    doubts = [str(item.message) for item in caught if issubclass(item.category, pml.AccuracyWarning)]
    trial.warned = [text for text in doubts if "may be off by" not in text]
    return trial


def _solved(model, functions, swept):
    """Solve, for all the readings that exist if the scene has a goal."""

    def goal(solution):
        return {name: value for name, f in functions.items() if (value := _tried(f, solution)[0]) is not None}

    options = model.scene.options | {"goal": goal if model.scene.goal else None}
    if swept:
        return model.problem.sweep(omega=model.omega * _SWEEP, **options)[len(_SWEEP) // 2]
    return model.problem.solve(omega=model.omega, **options)


def _tried(f, solution):
    try:
        return f(solution), ""
    except pml.InputError as error:
        return None, str(error)


def _with_error(f, solution):
    """Return a reading and its absolute error, or None and why it is refused."""
    value, refusal = _tried(f, solution)
    return (None, refusal) if value is None else (value, solution.error_of(f) * np.linalg.norm(value))


def _compare_solutions(trial, one, other):
    found = []
    for model in (one, other):
        readings = Readings(model)
        functions = readings.all()
        solution = _solved(model, functions, swept=model is other and model.scene.check == "reduced sweep")
        found.append({name: _with_error(f, solution) for name, f in functions.items()})
        if "reduced_model" in solution.discretisation:
            trial.features.add("reduced sweeps")
        if (terms := readings.balance()) and (balance := _with_error(terms, solution))[0] is not None:
            values, error = balance
            ratio = abs(values.sum()) / (np.sqrt(len(values)) * error + _ROUNDING)
            trial.ratios["energy"] = max(ratio, trial.ratios.get("energy", 0))
    for name in found[0].keys() & found[1].keys():
        (a, error_a), (b, error_b) = found[0][name], found[1][name]
        if a is None or b is None:
            trial.refused[name] = error_a if a is None else error_b
            if (a is not None or b is not None) and not other.statement.solid_model:
                trial.ratios[f"{name}, refused only once"] = np.inf
        elif np.shape(a) != np.shape(b):
            trial.ratios[name] = np.inf
        else:
            trial.ratios[name] = np.linalg.norm(a - b) / (error_a + error_b + _ROUNDING)
    trial.features |= {feature for feature, names in FEATURES.items() if trial.ratios.keys() & set(names)}


def _compare_resonances(trial, one, other):
    """Each resonance well inside the band must be in the other list too."""
    scene, lists = one.scene, []
    # In a slab, the search leaves out the resonances that vary across it, and those of the coarse layer.
    top, min_q = (1.05, 2.2 * _MIN_Q) if scene.in_3d else (1.1, _MIN_Q)
    low, high = 0.88 * scene.omega, top * scene.omega
    for model in (one, other):
        found = model.problem.resonances(omega=(low * model.rate, high * model.rate), min_q=min_q, **scene.options)
        lists.append([(model.conjugated(item.omega) / model.rate, item.error_estimate, item.q) for item in found])
    for own, others in (lists, lists[::-1]):
        for omega, error, q in own:
            if 1.02 * low < omega.real < 0.98 * high and q > 1.1 * min_q:
                ratios = [abs(omega - z) / (abs(omega) * (error + e) + _ROUNDING) for z, e, _ in others]
                trial.ratios[f"resonance {omega:.3f}"] = min(ratios, default=np.inf)
    if not trial.ratios:
        trial.features.discard("resonances")
