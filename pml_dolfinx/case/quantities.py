"""The table of what a run can report. It feeds [output], results.json, the errors, spectra and the summary.

Nothing here loads NumPy: an entry only calls the public methods of a `Solution`.
"""

from collections.abc import Callable
from typing import Any

from pml_dolfinx.case import entries
from pml_dolfinx.case.schema import Reader
from pml_dolfinx.errors import AbsentWaveError
from pml_dolfinx.model import derived
from pml_dolfinx.model.boundaries import Port
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.sources import PlaneWave, PortSource
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.frozen import frozen

POINTS = entries.points
POINTS_OR_PROBES = entries.switch_or(entries.points)
DIRECTIONS = entries.directions
DIRECTIONS_OR_BACK = entries.switch_or(entries.directions)
BOUNDARIES = entries.one_or_more(entries.name)
SWITCH = entries.flag


@frozen
class Request:
    """What [output] asks of one quantity.

    Attributes:
        at: What its key was given: points, directions, names of boundaries, or True.
        reference_pressure: The pressure of 0 dB.
    """

    at: Any
    reference_pressure: float


@frozen
class Quantity:
    """A name, and a function of a solution.

    Attributes:
        key: Its name in results.json, and in [output].
        title: Its name in the summary and in spectra.
        takes: What parses its key in [output]. With None it has no key, and is asked for wherever it `applies`.
        about: A sentence on that key, for editors.
        value: Gives a number, an array, or a table of those. With points or directions, the first axis runs along them.
            None means that this solution has no such quantity, which is passed over in silence.
        level: Whether it is in dB, so that each value has the relative error of its amplitude.
        always: Whether it is reported wherever it is defined, even if it is not asked for.
        asked_by: The key of [output] that asks for it, if that is not its own.
        applies: Whether a problem has it at all. If not, it is passed over in silence.
        refusal: Given the problem and `each_source`, why it cannot be asked for, as the rest of a sentence that starts
            with the key; or None.
    """

    key: str
    title: str
    takes: Reader | None
    about: str
    value: Callable[[Any, Request], Any]
    level: bool = False
    always: bool = False
    asked_by: str | None = None
    applies: Callable[[Specification], bool] = lambda spec: True
    refusal: Callable[[Specification, bool], str | None] = lambda spec, each_source: None

    @property
    def output_key(self) -> str:
        """The key of [output] that asks for it."""
        return self.asked_by or self.key

    @property
    def at_points(self) -> bool:
        """Whether it has a value for each of some points."""
        return self.takes in (POINTS, POINTS_OR_PROBES)

    @property
    def in_directions(self) -> bool:
        """Whether it has a value for each of some directions."""
        return self.takes in (DIRECTIONS, DIRECTIONS_OR_BACK)


def needs_sound(spec: Specification, each_source: bool) -> str | None:
    """Refuse a field that is no sound pressure."""
    if traits(spec.physics).acoustic:
        return None
    return f"is not defined for {type(spec.physics).__name__}, whose field is not a sound pressure."


def needs_open_boundary(spec: Specification, each_source: bool) -> str | None:
    """Refuse a closed problem."""
    return 'needs an open boundary. Give one the type "pml" or "dtn".' if spec.closure is None else None


def needs_scalar_far_field(spec: Specification, each_source: bool) -> str | None:
    """Refuse a problem that has no scalar far field."""
    if not traits(spec.physics).has_scalar:
        return f"is defined for scalar waves, not for {type(spec.physics).__name__}. Ask for far_field instead."
    return needs_open_boundary(spec, each_source)


def needs_one_plane_wave(spec: Specification, each_source: bool) -> str | None:
    """Refuse runs that anything but one plane wave drives."""
    if (each_source or len(spec.sources) == 1) and all(isinstance(source, PlaneWave) for source in spec.sources):
        return None
    return "needs one plane wave as the only source of each run. With several, set each_source = true."


def _ports(spec: Specification) -> int:
    return sum(isinstance(condition, Port) for condition in spec.boundaries.values())


def _derived(key: str, takes: Reader, about: str, value: Callable[[Any, Request], Any]) -> Quantity:
    return Quantity(key, key, takes, about, value, refusal=lambda spec, each: derived.why_not(key, spec.physics))


def _at_points(key: str, what: str) -> Quantity:
    about = f"Points at which to report {what}, or true for the probes."
    return _derived(key, POINTS_OR_PROBES, about, lambda solution, asked: solution.evaluate(asked.at, quantity=key))


def _on_boundaries(key: str, what: str) -> Quantity:
    def table(solution: Any, asked: Request) -> dict[str, Any]:
        return {str(name): getattr(solution, key)(name) for name in asked.at}

    return _derived(key, BOUNDARIES, f"Names of boundaries for which to report {what}.", table)


def _far_field(wave: str | None) -> Quantity:
    """Return a scalar's far field, or one of a solid's. Of a fluid and a solid, only those at infinity have any."""
    key = f"far_field_{wave}" if wave else "far_field"

    def compute(solution: Any, asked: Any) -> Any:
        try:
            return solution.far_field(asked.at, wave) if wave in solution.far_field_waves else None
        except AbsentWaveError:
            return None

    return Quantity(
        key,
        key.replace("_", " "),
        DIRECTIONS,
        "Directions in which to report the far field; for a solid, far_field_p and far_field_s.",
        compute,
        asked_by="far_field" if wave else None,
        applies=lambda spec: any(law.vector == bool(wave) for law in traits(spec.physics).laws),
        refusal=needs_open_boundary,
    )


_TABLE = (
    Quantity(
        "probes",
        "probe",
        POINTS,
        "Points at which to report the total field.",
        lambda solution, asked: solution.evaluate(asked.at),
    ),
    _at_points("gradient", "the gradient of the field"),
    _at_points("velocity", "the particle velocity"),
    _at_points("displacement", "the displacement, in a fluid or a solid"),
    _at_points("stress", "the stress tensor of a solid"),
    _at_points("intensity", "the mean flow of energy"),
    _on_boundaries("mean", "the mean of the field"),
    _on_boundaries("force", "the force of the medium"),
    _on_boundaries("flux", "the power that leaves the mesh"),
    _far_field(None),
    _far_field("p"),
    _far_field("s"),
    Quantity(
        "power",
        "power",
        SWITCH,
        "true refines until the radiated power meets the tolerance.",
        lambda solution, asked: solution.power,
        always=True,
        refusal=needs_open_boundary,
    ),
    Quantity(
        "cross_sections",
        "",
        SWITCH,
        "true refines until each cross section meets the tolerance.",
        lambda solution, asked: solution.cross_sections,
        always=True,
        refusal=needs_one_plane_wave,
    ),
    Quantity(
        "target_strength",
        "target strength",
        DIRECTIONS_OR_BACK,
        "true for backscatter, or directions.",
        lambda solution, asked: solution.target_strength(None if asked.at is True else asked.at),
        level=True,
        refusal=lambda spec, each: needs_scalar_far_field(spec, each) or needs_one_plane_wave(spec, each),
    ),
    Quantity(
        "sound_pressure_level",
        "sound pressure level",
        POINTS_OR_PROBES,
        "true for the probes, or points.",
        lambda solution, asked: solution.sound_pressure_level(asked.at, asked.reference_pressure),
        level=True,
        refusal=needs_sound,
    ),
    Quantity(
        "ports",
        "port",
        None,
        "Each port's share of the incident power, and the amplitudes of its outgoing modes.",
        lambda solution, asked: solution.ports,
        applies=lambda spec: _ports(spec) > 0,
    ),
    Quantity(
        "transmission_loss",
        "transmission loss",
        None,
        "From the port that is driven to the others.",
        lambda solution, asked: solution.transmission_loss,
        level=True,
        applies=lambda spec: _ports(spec) > 1 and any(isinstance(source, PortSource) for source in spec.sources),
    ),
    Quantity(
        "orders",
        "order",
        None,
        "The share of each diffraction order of a periodic cell.",
        lambda solution, asked: solution.orders,
        always=True,
        applies=lambda spec: spec.periodic and any(isinstance(source, PlaneWave) for source in spec.sources),
    ),
)

QUANTITIES = {quantity.key: quantity for quantity in _TABLE}
