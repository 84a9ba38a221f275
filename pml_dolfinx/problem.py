"""A wave problem in open space, and the order in which it is solved."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pml_dolfinx.adapt import memory
from pml_dolfinx.adapt.diagnostics import CLOSED, diagnostics
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.planner import Planner, bands
from pml_dolfinx.adapt.specify import case_at
from pml_dolfinx.errors import AccuracyWarning, InputError, ModelWarning, choices
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.geometry.mesher import load_geometry
from pml_dolfinx.model import conversion
from pml_dolfinx.model.band import DEFAULT_MIN_Q, Band, with_own_layer, without_drives
from pml_dolfinx.model.boundaries import PML, Condition
from pml_dolfinx.model.derived import ON_BOUNDARIES
from pml_dolfinx.model.geometry import Geometry
from pml_dolfinx.model.physics import Physics
from pml_dolfinx.model.sources import Source
from pml_dolfinx.model.specification import Settings, Specification
from pml_dolfinx.model.values import Name
from pml_dolfinx.output.reporting import in_metres, quoting_points
from pml_dolfinx.output.solution import Solution
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.quantities.far_field import far_directions
from pml_dolfinx.quantities.places import check_places
from pml_dolfinx.studies.sweep import Sweep
from pml_dolfinx.support.parallel import Comm, on_root, one_thread, private, together

if TYPE_CHECKING:
    from pml_dolfinx.output.resonance import Resonances

Keep = Callable[[Solution], Any]


class Problem:
    """A geometry, its physics, its boundary conditions and its sources. Every call is collective.

    Args:
        geometry: A .geo, .msh or CAD file, a `Body`, or a function that builds the current gmsh model.
        physics: `Helmholtz`, `TE`, `TM`, `Elasticity` or `Vibroacoustics`, with its materials.
        boundaries: A condition for each physical group, by name or number. Others are rigid or traction-free.
        sources: Plane waves, and point, volume, distributed and port sources.
        layers: The regions that were drawn as the layer, each with `PML()`.
        axisymmetric: Take the mesh's x as r and its y as z.
        comm: The MPI communicator. By default all ranks.
        length_unit: The unit of every length that is given: "km", "m", "cm", "mm", "um", "nm" or "in". All else, and
            all results, are SI.
        time_convention: "exp(-iwt)", or "exp(+jwt)" to give and get the conjugate of every complex number.

    Raises:
        InputError: If the geometry cannot be read, or does not fit the rest.
    """

    def __init__(
        self,
        geometry: Geometry,
        physics: Physics,
        boundaries: Mapping[Name, Condition] | None = None,
        sources: Sequence[Source] = (),
        layers: Mapping[Name, PML] | None = None,
        axisymmetric: bool = False,
        comm: Comm | None = None,
        length_unit: str = "m",
        time_convention: str = "exp(-iwt)",
    ) -> None:
        self._spec = conversion.for_solver(
            Specification(
                geometry, physics, boundaries or {}, sources, layers or {}, axisymmetric, length_unit, time_convention
            )
        )
        self._units = self._spec.units
        self._comm = private(MPI.COMM_WORLD if comm is None else comm)
        with quoting_points(self._units):
            self._coarse, self._summary, self._tags = load_geometry(self._comm, self._spec)

    def solve(self, *, frequency: Any = None, omega: Any = None, wavelength: Any = None, **options: Any) -> Solution:
        """Solve at one frequency, with all sources together.

        Args:
            frequency: In Hz. Give this, `omega` or `wavelength`.
            omega: In rad/s.
            wavelength: In vacuum, in the unit of the geometry; for TE and TM.
            **options: Any of these.
                `tolerance` (1e-3): the relative L² error of the outgoing field to stay below.
                `estimate_error` (True): estimate that error, and refine until the tolerance is met.
                `goal`: a function of a solution, as for `Solution.error_of`. Its numbers must meet the tolerance too.
                `degree`, `mesh_size`: fix what is otherwise chosen.
                `mode`: solve one Fourier mode of an axisymmetric problem.
                `max_unknowns`: do not refine beyond this many unknowns.
                `petsc_options`: options for PETSc and MUMPS, by name.
                `spread` (False): give each rank whole Fourier modes, or whole frequencies of a sweep.

        Raises:
            InputError: If the problem cannot be solved as it is stated.
            SolverError: If the linear system is singular, or cannot be solved accurately.

        Warns:
            AccuracyWarning: If the tolerance is not met. The best solution found is returned.
        """
        return self._run(self._one(frequency, omega, wavelength), options, each=False, keep=None)[0]

    def solve_each(
        self, *, frequency: Any = None, omega: Any = None, wavelength: Any = None, **options: Any
    ) -> list[Solution]:
        """Solve for each source on its own, with one factorisation. The arguments are those of `solve`."""
        return self._run(self._one(frequency, omega, wavelength), options, each=True, keep=None)[0]

    def sweep(
        self,
        *,
        frequency: Any = None,
        omega: Any = None,
        wavelength: Any = None,
        keep: Callable[[Solution], Any] | None = None,
        each: bool = False,
        **options: Any,
    ) -> list[Any]:
        """Solve at several frequencies. Those that are close share a mesh and a symbolic factorisation.

        Args:
            frequency: A list, in Hz. Give this, `omega` or `wavelength`.
            omega: A list, in rad/s.
            wavelength: A list, in vacuum.
            keep: Takes each solution as it is finished, from the highest frequency down, and returns what to keep
                of it. Memory then stays flat. With `spread` it runs on the one rank that solved that frequency.
            each: Solve for each source on its own, so that each item is a list.
            **options: Those of `solve`, and `reduce` (True): solve a long sweep from reduced models.

        Returns:
            For each frequency, in the order given, the solution or what `keep` made of it.
        """
        return self._run(self._spec.angular_frequencies(frequency, omega, wavelength), options, each, keep)

    def resonances(
        self,
        *,
        frequency: Any = None,
        omega: Any = None,
        wavelength: Any = None,
        min_q: float = DEFAULT_MIN_Q,
        **options: Any,
    ) -> "Resonances":
        """Find all resonances in a band. Sources and the values on boundaries play no part.

        Args:
            frequency: The ends of the band of the real part, in Hz. Give this, `omega` or `wavelength`.
            omega: In rad/s.
            wavelength: In vacuum.
            min_q: The lowest Q = Re ω / (2 |Im ω|). It must be 1 or more.
            **options: Those of `solve`, but for `goal`. The tolerance is on ω. An axisymmetric problem needs `mode`.

        Returns:
            A list, sorted by the real part. A double mode is in it twice.

        Warns:
            AccuracyWarning: If ω misses the tolerance, if Q may be off by more than 0.5%, or if some may be missing.
        """
        # These take a noticeable share of a small solve's time to load.
        from pml_dolfinx.output.resonance import Resonances, shortfalls
        from pml_dolfinx.studies.resonance_part import ResonanceProblem
        from pml_dolfinx.studies.resonances import find_resonances

        if options.get("goal") is not None:
            raise InputError("A search for resonances takes no goal: its tolerance is on omega. Leave goal out.")
        settings, spec = self._settings(options), without_drives(with_own_layer(self._spec))
        band = Band.of(spec, settings, min_q, frequency=frequency, omega=omega, wavelength=wavelength)
        with quoting_points(self._units):
            loaded = (
                (self._coarse, self._summary, self._tags) if spec is self._spec else load_geometry(self._comm, spec)
            )
            problem = ResonanceProblem(self._comm, *loaded, settings, memory.available(self._comm))
            case = problem.case(band.highest)
            for diagnostic in on_root(self._comm, lambda: list(diagnostics(case, problem.summary))):
                if diagnostic != CLOSED:
                    warnings.warn(diagnostic, ModelWarning, stacklevel=2)
            with one_thread():
                findings = find_resonances(problem, band)
        for shortfall in shortfalls(findings, settings.tolerance):
            warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
        return Resonances(findings, band, settings.tolerance, self._units, self._comm)

    def check(
        self,
        *,
        frequency: Any = None,
        omega: Any = None,
        wavelength: Any = None,
        points: Any = (),
        directions: Any = None,
        quantities: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        """Check the input without solving: raise what a solve, and asking it for these results, would raise.

        Args:
            frequency: One value or a list, in Hz. Give this, `omega` or `wavelength`.
            omega: In rad/s.
            wavelength: In vacuum.
            points: Where the field will be evaluated.
            directions: Where the far field will be. An empty list checks that there is one.
            quantities: For each derived quantity, its points; for "mean", "force" and "flux", names of boundaries.
            **options: Those of `solve`.
        """
        omegas = self._spec.angular_frequencies(frequency, omega, wavelength)
        settings = self._settings(options)
        with quoting_points(self._units):
            cases = self._cases(omegas, settings, each=False)
            for quantity, given in [("field", points), *(quantities or {}).items()]:
                places = given if quantity in ON_BOUNDARIES else in_metres(given, self._units)
                on_root(self._comm, partial(check_places, self._coarse, cases[0].background, quantity, places))
            for case in cases if directions is not None else ():
                far_directions(case.background, directions)
            highest = [cases[index] for index in bands(omegas)[0]]
            Planner(self._comm, self._coarse, self._summary, settings, highest, memory.available(self._comm)).choose()

    def _one(self, frequency: Any, omega: Any, wavelength: Any) -> list[float]:
        omegas = self._spec.angular_frequencies(frequency, omega, wavelength)
        if len(omegas) > 1:
            raise InputError(f"solve takes one frequency, not {len(omegas)}. Use sweep for a list.")
        return omegas

    def _cases(self, omegas: list[float], settings: Settings, each: bool) -> list[FrequencyCase]:
        sources = self._spec.sources
        if not sources and (each or not self._tags.driven):
            raise InputError("Nothing drives the field, so it is zero. Add a source, or a boundary with a value.")
        sets = [(source,) for source in sources] if each else [sources]
        # Each source on a periodic cell may have its own Floquet phase, and so its own matrix.
        groups = [[row] for row in sets] if self._spec.periodic else [sets]
        with together(self._comm):
            return [case_at(omega, self._tags, self._summary, group, settings) for omega in omegas for group in groups]

    def _run(self, omegas: list[float], options: dict[str, Any], each: bool, keep: Keep | None) -> list[Any]:
        """Specify the case at every frequency, which checks its data before any is solved. Then solve and report."""

        def on_field(discrete: DiscreteField) -> Any:
            assert goal is not None
            return goal(Solution(Outcome([discrete], 0, {}), 0, settings.tolerance, {}))

        def report_on(outcome: Outcome, case: FrequencyCase) -> list[Any]:
            solutions = [
                Solution(outcome, i, case.tolerance, case.watch.seconds, goal) for i in range(len(outcome.solved))
            ]
            return list(map(keep, solutions)) if keep else solutions

        settings, goal = self._settings(options), options.get("goal")
        with quoting_points(self._units):
            cases = [replace(case, goal=goal and on_field) for case in self._cases(omegas, settings, each)]
            for diagnostic in on_root(
                self._comm, lambda: {text: None for case in cases for text in diagnostics(case, self._summary)}
            ):
                warnings.warn(diagnostic, ModelWarning, stacklevel=3)
            results = Sweep(self._comm, self._coarse, self._summary, settings, cases).run(report_on, keep is not None)
        count = len(cases) // len(omegas)
        results = [list(chain(*results[start : start + count])) for start in range(0, len(cases), count)]
        return results if each else [only for (only,) in results]

    def _settings(self, options: dict[str, Any]) -> Settings:
        known = ["goal", *(field.name for field in fields(Settings))]
        for name in options.keys() - known:
            raise InputError(f"There is no option {name!r}. {choices(name, known)}")
        settings = Settings(**{name: value for name, value in options.items() if name != "goal"})
        if (goal := options.get("goal")) is not None and not callable(goal):
            raise InputError(f"goal must be a function of a solution, such as lambda s: s.power, not {goal!r:.60}.")
        if goal is not None and not settings.estimate_error:
            raise InputError("A goal is met by estimating its error. Leave out goal, or estimate_error=False.")
        return conversion.settings_for_solver(settings, self._units)
