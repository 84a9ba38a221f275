"""The answer to a problem at one frequency."""

import copy
import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.adapt.goals import GoalErrors, goal_errors
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.errors import AccuracyWarning, InputError, UndefinedError, choices
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.distribution import DolfinxMesh
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.model import values
from pml_dolfinx.model.conversion import as_stated
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.values import Name
from pml_dolfinx.output import charts, pictures, vtu
from pml_dolfinx.output.reporting import Reported
from pml_dolfinx.quantities import boundaries, far_field, ports, power, probes
from pml_dolfinx.quantities.levels import decibels, noted
from pml_dolfinx.quantities.orders import Shares, diffraction_orders
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.files import PathLike

Function = Callable[["Solution"], Any]

_SURPRISE = 10
"""Power and cross sections warn if their error is this many times the field's tolerance, which nobody would expect."""


class Solution(Reported):
    """A solved field. `Problem.solve` makes it. Every method and property is collective.

    Points are given in the problem's `length_unit`. Results are in SI, and in its `time_convention`.

    Attributes:
        omega: The angular frequency.
        sources: The sources that it is for.
        comm: The ranks that hold it.
        unknowns: The number of unknowns, the layer's included; for a Fourier series, those of one mode.
        error_estimate: The estimated relative L² error of the outgoing field, or None if none was asked for.
        error_sources: That error by its cause: mesh, geometry, layer or DtN truncation, Fourier modes, linear solve.
        tolerance_met: False if the tolerance is known to be missed, by the field or by the `goal` of the solve.
        discretisation: The degree, the cells and the layer that were used.
        timings: Seconds by stage, on this rank.
    """

    def __init__(
        self, outcome: Outcome, index: int, tolerance: float, timings: dict[str, float], goal: Function | None = None
    ) -> None:
        self._discrete = discrete = outcome.solved[index]
        self.omega, self.comm = discrete.medium.omega, discrete.comm
        self.sources = tuple(map(as_stated, discrete.excitation.sources))
        self._acoustic = traits(discrete.tags.spec.physics).acoustic
        self.unknowns = outcome.unknowns
        self.error_estimate = outcome.estimates[index] if outcome.estimates else None
        self._tolerance, self._accuracy = tolerance, max(tolerance, self.error_estimate or 0)
        self._reference = outcome.references[index] if outcome.references else None
        self._goal, self._goal_errors = goal, outcome.goals[index] if outcome.goals else None
        self._shared_error = outcome.shared_errors[index] if outcome.shared_errors else 0.0
        self._on_references: dict[DiscreteField, Solution] = {}
        self.error_sources = outcome.causes[index] if outcome.causes else {}
        self.tolerance_met = (
            outcome.shortfall is None if self.error_estimate is None else self.error_estimate <= tolerance
        )
        self.tolerance_met &= self._goal_errors is None or self._goal_errors.excess() <= 1
        self.discretisation = dict(outcome.description)
        if self._discrete.coordinates.revolved:
            modes = [item.number for item in self._discrete.modes]
            self.discretisation["modes"] = [min(modes), max(modes)]
        self.timings = dict(timings)
        self._units = discrete.units

    def __repr__(self) -> str:
        estimate = "" if self.error_estimate is None else f", error_estimate={self.error_estimate:.1e}"
        return f"Solution(omega={self.omega:g}, unknowns={self.unknowns}{estimate})"

    @property
    def dominant_error(self) -> str | None:
        """The largest of `error_sources`."""
        return max(self.error_sources, key=lambda name: self.error_sources[name], default=None)

    def error_of(self, f: Function) -> Any:
        """Return the estimated relative error of any numbers that are made of this solution.

        An array's error is relative to its own norm. A level in dB has the relative error of its amplitude, and of
        several the largest counts. An error of 1 means that no digit is right, as for a value that is zero by symmetry.

        Args:
            f: Maps a solution to a number, an array, or a dictionary or tuple of those. It is called a few times.

        Returns:
            One error for a number or an array, and a dictionary or tuple of errors for one of those.

        Raises:
            UndefinedError: If the solve was made with `estimate_error=False`.
        """
        if not callable(f):
            raise InputError(f"error_of takes a function of a solution, such as lambda s: s.power, not {f!r:.60}.")
        known = self._goal_errors if self._goal and inspect.unwrap(f) == inspect.unwrap(self._goal) else None
        return (known or self._errors_of(f)).relative(self._shared_error)

    def _errors_of(self, f: Function) -> GoalErrors:
        if self._reference is None:
            raise UndefinedError("No error is known, because none was estimated. Leave estimate_error on.")
        return goal_errors(
            lambda discrete: f(self._with_field(discrete)), self._discrete, self._reference, self._tolerance
        )

    def _with_field(self, discrete: DiscreteField) -> "Solution":
        """Return a copy with another discrete field. Copies for the reference and its variants are cached."""
        if (other := self._on_references.get(discrete)) is None:
            other = copy.copy(self)
            other._discrete, other._reference, other._on_references, other._goal = discrete, None, {}, None
            for name, member in vars(Solution).items():
                if isinstance(member, cached_property) and discrete is not self._discrete:
                    other.__dict__.pop(name, None)
            if self._reference and discrete in (self._reference.discrete, *self._reference.variants.values()):
                self._on_references[discrete] = other
        return other

    def _warn_of_errors(self, name: str, value: Any) -> None:
        """Warn of a quadratic quantity that is far less accurate than the field."""
        if self._reference is None:
            return
        self.__dict__[name] = value
        for error in self._errors_of(lambda solution: {name: getattr(solution, name)}).arrays.values():
            if error.excess() > 1 and error.relative > min(_SURPRISE * self._accuracy, 0.5):
                warnings.warn(
                    f"At omega = {self.omega:g}, {error.name} may be off by {error.relative:.1e} of itself, since it "
                    f"is a small part of larger terms. To refine for it, make it the goal, or set {name} = true under "
                    "[output].",
                    AccuracyWarning,
                    stacklevel=5,
                )

    def evaluate(self, points: Any, outgoing: bool = False, quantity: str = "field") -> Array:
        """Return the total field, or a quantity derived from it, at points in the mesh or beyond the open boundary.

        Args:
            points: A list of points. If axisymmetric, each is (r, z), where vectors are (r, φ, z), or Cartesian.
            outgoing: Leave out the incident plane waves and their reflections from a wall.
            quantity: "field", "gradient", "velocity", "displacement", "stress" or "intensity".

        Returns:
            Values of shape (n,), (n, dim) for a vector, or (n, dim, dim) for a tensor. Only the intensity is real.

        Raises:
            InputError: If a point is in a hole, behind a wall, or in a medium that lacks the quantity; or if it is
                beyond an open boundary whose surroundings are not uniform.
            UndefinedError: If the physics lacks the quantity.
        """
        return probes.probe(self._discrete, quantity, points, outgoing)

    def mean(self, name: Name) -> Any:
        """Return the mean of the total field over a named boundary. On a wet surface it is that of the pressure."""
        return boundaries.mean(self._discrete, name)

    def force(self, name: Name) -> Array:
        """Return the force of the medium on a named boundary, ∮ p n or −∮ σn; in 2D, per unit length.

        The normal n points out of the mesh. On an interface it points from a fluid into a solid, and otherwise away
        from the open boundary.
        """
        return boundaries.force(self._discrete, name)

    def flux(self, name: Name) -> float:
        """Return the mean power that the total field carries through a named boundary, along the n of `force`."""
        return boundaries.flux(self._discrete, name)

    def sound_pressure_level(self, points: Any, reference: float = 20e-6) -> Array:
        """Return 20 log₁₀(p_rms/reference) in dB at points, where p_rms = |u|/√2. Under water, 1e-6 Pa is usual."""
        if not self._acoustic:
            raise UndefinedError("There is no sound pressure level, because the field is not a sound pressure.")
        return decibels(self.evaluate(points) / (np.sqrt(2) * values.positive(reference, "The reference pressure")))

    def far_field(self, directions: Any, wave: str | None = None) -> Array:
        """Return F for each direction, where the outgoing field tends to F exp(ikr)/r^((d−1)/2), r from the origin.

        Args:
            directions: A list of vectors.
            wave: In a solid, "p" or "s". F is then a vector, and k is that wave's.

        Raises:
            UndefinedError: Unless waves leave into a uniform medium, free or between up to three planes of symmetry.
        """
        checked = far_field.far_directions(self._discrete.background, directions)
        return far_field.far_field(self._discrete, checked, wave)

    @property
    def far_field_waves(self) -> tuple[str | None, ...]:
        """What `far_field` takes as its `wave`: None for a scalar, and "p" and "s" for a solid."""
        return far_field.waves_of(self._discrete.background)

    def target_strength(self, directions: Any = None) -> Any:
        """Return 20 log₁₀|F/amplitude| in dB re 1 m², or 1 m in 2D: back to the source, or in each direction."""
        waves = power.only_plane_wave(self._discrete, "Target strength is")
        wavevector, amplitude = waves.wavevectors[0], waves.amplitudes[0]
        if len(amplitude) > 1:
            raise UndefinedError("Target strength is not defined in a solid. Ask for its two far fields instead.")
        levels = decibels(self.far_field(-wavevector.real if directions is None else directions) / amplitude[0])
        return float(levels[0]) if directions is None else levels

    @cached_property
    def power(self) -> float:
        """The mean power that the outgoing field carries through the open boundary; in 2D, per unit length."""
        self._warn_of_errors("power", radiated := power.power(self._discrete))
        return radiated

    @cached_property
    def cross_sections(self) -> dict[str, float]:
        """The cross sections "scattering", "absorption" and "extinction", each computed on its own.

        Raises:
            UndefinedError: Unless one plane wave in a lossless medium is all that drives the field.
        """
        self._warn_of_errors("cross_sections", sections := power.cross_sections(self._discrete))
        scattering, absorption, extinction = sections.values()
        imbalance = abs(scattering + absorption - extinction) / max(scattering + abs(absorption), 1e-300)
        if self._reference is None and imbalance > _SURPRISE * self._accuracy and scattering > 0:
            warnings.warn(
                f"At omega = {self.omega:g} the extinction differs from scattering plus absorption by {imbalance:.1e} "
                "of it. For a small or weak body it is a difference of large terms: use that sum, or a tighter "
                "tolerance.",
                AccuracyWarning,
                stacklevel=3,
            )
        return sections

    @property
    def ports(self) -> dict[str, dict[str, Any]]:
        """For each port, by name, what leaves through it.

        "amplitudes" are those of its outgoing modes that travel, at its plane. "share" is the power that leaves by it
        over the power that the port sources bring in; without such power it is left out.

        Raises:
            UndefinedError: If there is no port.
        """
        return ports.ports(self._discrete)

    @property
    def transmission_loss(self) -> float:
        """−10 log₁₀ of the shares of all ports but the one that is driven, in dB.

        Raises:
            UndefinedError: Unless one port source is all that drives the field, and there is another port.
        """
        return noted(ports.transmission_loss(self._discrete))

    @cached_property
    def orders(self) -> dict[str, Shares]:
        """The share of the incident power in each "reflected" and "transmitted" order that travels, by its number m.

        Its tangential wavenumber is the incident one plus 2πm/period, counted towards the side `to`. In 3D the key is
        "m,n", in the order in which the periodic sides are listed.

        Raises:
            UndefinedError: Unless one plane wave in a lossless medium is all that drives a periodic cell.
        """
        return diffraction_orders(self._discrete)

    @cached_property
    def field(self) -> Any:
        """The total field as a `dolfinx.fem.Function` on the user's region; if axisymmetric, at the azimuth zero."""
        discrete = self._discrete
        mesh, field = discrete.mesh, probes.main_field(discrete)
        cells = np.flatnonzero((mesh.cell_tags == USER) & np.isin(mesh.regions, field.regions))
        nodal = probes.at_nodes(discrete, cells, mesh.cell_type.nodes(discrete.degree), outgoing=False)[1]
        nodal = self._units.conjugated(nodal)
        curved = DolfinxMesh.curved(self.comm, discrete.part.subset(cells))
        return curved.function(
            discrete.degree, nodal[..., field.slots] if field.equation.vector else nodal[..., 0], "u"
        )

    def write(
        self, path: PathLike, outgoing: bool = False, layer: bool = False, quantity: str | Sequence[str] = ()
    ) -> None:
        """Write a .vtu file for ParaView, with the real part, imaginary part, magnitude and region at full order.

        Args:
            path: The file.
            outgoing: Leave out the incident plane waves.
            layer: Add the cells outside the region. The layer holds the outgoing field.
            quantity: One or more of the quantities of `evaluate`, to write beside the field.
        """
        if Path(path).suffix.lower() != ".vtu":
            raise InputError(f"The field file {str(path)!r} needs the ending .vtu.")
        quantities = quantity if isinstance(quantity, list | tuple) else [str(quantity)]
        vtu.write(self._discrete, Path(path), outgoing, layer, quantities)

    def plot(
        self,
        path: Any,
        part: str = "real",
        outgoing: bool = False,
        component: int | None = None,
        quantity: str = "field",
    ) -> None:
        """Draw the field, the layer's outline and a colour bar; in 3D, three slices.

        Args:
            path: The picture's file, or Matplotlib axes for one component in 2D.
            part: "real", "imaginary" or "magnitude".
            outgoing: Leave out the incident plane waves.
            component: The number of one panel, counted from 0. By default all.
            quantity: One of the quantities of `evaluate`.
        """
        pictures.plot_field(self._discrete, path, part, outgoing, component, quantity)

    def plot_mesh(self, path: Any) -> None:
        """Draw the cells into a file, or in 2D onto Matplotlib axes. The layer's are grey."""
        pictures.plot_mesh(self._discrete, path)

    def plot_far_field(self, path: PathLike, plane: str | None = None) -> None:
        """Draw the far field as a polar plot, and write it to a CSV file of the same name.

        Args:
            path: The picture's file.
            plane: "xy", "xz" or "yz". By default "xz" if axisymmetric, and "xy" otherwise.
        """
        medium = self._discrete.medium
        dim = medium.coordinates.space_dim
        planes = ("xy", "xz", "yz") if dim == 3 else ("xy",)
        plane = plane or planes[medium.coordinates.revolved]
        if plane not in planes:
            raise InputError(f"There is no plane {plane!r}. {choices(plane, planes)}")
        degrees = np.arange(721) / 2
        angles = np.radians(degrees)
        directions = np.zeros((len(angles), dim))
        directions[:, "xyz".index(plane[0])], directions[:, "xyz".index(plane[1])] = np.cos(angles), np.sin(angles)
        visible = ~far_field.behind_wall(self._discrete.background, directions)
        fields = {}
        for wave in self.far_field_waves:
            found = self._units.conjugated(self.far_field(directions[visible], wave))
            fields[wave] = np.full((len(angles), *found.shape[1:]), np.nan, dtype=complex)
            fields[wave][visible] = found
        charts.plot_polar(self.comm, path, degrees, directions, fields, plane)
