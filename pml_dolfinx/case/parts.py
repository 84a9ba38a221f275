"""The tables of a case file that state the problem: geometry, materials, boundaries, layers and sources."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pml_dolfinx.case import entries, expressions, parser, schema, scope
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.case.schema import Reader, reads
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import geometry as geometries
from pml_dolfinx.model import values
from pml_dolfinx.model.boundaries import (
    PML,
    Dirichlet,
    DtN,
    Impedance,
    Neumann,
    Periodic,
    Port,
    Roller,
    Sommerfeld,
    Velocity,
)
from pml_dolfinx.model.geometry import Body
from pml_dolfinx.model.materials import Material
from pml_dolfinx.model.physics import TE, TM, Elasticity, Helmholtz, Physics, Vibroacoustics, traits
from pml_dolfinx.model.profiles import PROFILES, Profile
from pml_dolfinx.model.sources import DistributedSource, PlaneWave, PointSource, PortSource, Source, VolumeSource

PHYSICS: dict[str, type[Physics]] = {
    "helmholtz": Helmholtz,
    "te": TE,
    "tm": TM,
    "elasticity": Elasticity,
    "vibroacoustics": Vibroacoustics,
}
CONDITIONS = {
    kind.__name__.lower(): kind
    for kind in (Dirichlet, Neumann, Velocity, Impedance, Roller, Sommerfeld, PML, DtN, Port, Periodic)
}
SOURCES = {
    "plane_wave": PlaneWave,
    "point": PointSource,
    "volume": VolumeSource,
    "distributed": DistributedSource,
    "port": PortSource,
}
BODY = entries.record({"margin": entries.number, "penetrable": entries.flag, "scale": entries.number})


def geometry(path: Path, body: Mapping[str, Any] | None) -> Path | Body:
    """Apply the table [body] to the geometry file."""
    with within("geometry"):
        found = geometries.checked(path)
    if body is None:
        return found if isinstance(found, Body) else path.absolute()
    with within("[body]"):
        return Body(path, **BODY(body))


def _by_name(title: str, reader: Reader) -> Reader:
    @reads({"type": "object", "additionalProperties": reader.schema})
    def read(tables: Mapping[str, Any]) -> dict[values.Name, Any]:
        result: dict[values.Name, Any] = {}
        for name, item in tables.items():
            header = f"[{title}.{name if re.fullmatch(r'[\w-]{1,100}', name) else shown(name)}]"
            if not isinstance(item, dict):
                raise InputError(f"[{title}] holds one table for each name. Write {header} with its keys below it.")
            with within(header):
                result[name] = reader(item)
        return result

    return read


def _material(kinds: Sequence[type[Material]], coordinates: Sequence[str]) -> Reader:
    """Return the reader of one material. Of several kinds, its keys say which it is."""
    readers = [entries.instance(kind, default=entries.varying(coordinates)) for kind in kinds]
    if len(kinds) == 1:
        return readers[0]
    keys = [[field.name for field in dataclasses.fields(kind)] for kind in kinds]

    @reads(schema.any_of(*(reader.schema for reader in readers)))
    def read(item: Any) -> Any:
        matches = [len(entries.table(item).keys() & set(own)) for own in keys]
        if matches.count(max(matches)) > 1:
            kinds_of = " or ".join(
                f"a {kind.__name__} ({', '.join(own)})" for kind, own in zip(kinds, keys, strict=True)
            )
            raise InputError(f"Its keys do not say whether it is {kinds_of}. Give those of one kind.")
        return readers[matches.index(max(matches))](item)

    return read


def physics(kind: type[Physics], coordinates: Sequence[str]) -> Reader:
    """Return the reader of [materials.NAME] for each region, or of [materials] for all of them."""
    material = _material(traits(kind).materials, coordinates)
    by_region = _by_name("materials", material)

    @reads(schema.any_of(by_region.schema, material.schema))
    def read(tables: Mapping[str, Any]) -> Physics:
        if tables and all(not isinstance(item, dict) or "file" in item for item in tables.values()):
            with within("[materials]"):
                return kind(material(tables))
        return kind(by_region(tables))

    return read


_PROFILE_TABLE = entries.typed({name: entries.instance(kind) for name, kind in PROFILES.items()})


@reads(schema.any_of({"enum": list(PROFILES)}, entries.text.schema, _PROFILE_TABLE.schema))
def _profile(item: Any) -> Profile:
    if isinstance(item, dict):
        return _PROFILE_TABLE(item)
    text = entries.text(item)
    if re.fullmatch(r"[^\W\d]{3}[\w\s-]*", text.strip()) and not parser.names(text) & scope.current().constants.keys():
        return PROFILES[entries.keyword(item, PROFILES)]()
    return expressions.profile(item)


def _data(coordinates: Sequence[str], vector: bool) -> Reader:
    """Return the reader of a value that drives the field. It may be { cartesian = VALUE }."""
    plain = entries.varying(coordinates, vector)
    in_space = entries.varying(
        expressions.AROUND_THE_AXIS if coordinates == expressions.MERIDIAN else coordinates, vector
    )
    note = "The value as in 3D. On a body of revolution it is split into Fourier modes."
    table = entries.record({"cartesian": in_space.about(note)}, ["cartesian"])

    @reads(schema.any_of(plain.schema, table.schema))
    def read(item: Any) -> values.Value:
        if isinstance(item, dict) and "cartesian" in item:
            return values.Cartesian(table(item)["cartesian"])
        return plain(item)

    return read


def boundaries(coordinates: Sequence[str], vector: bool) -> Reader:
    """Return the reader of [boundaries.NAME]. A key that has no reader here is a number."""
    keys = {
        "value": _data(coordinates, vector),
        "profile": _profile,
        "to": entries.name,
        "wavevector": entries.varying(vector=True),
    }
    kinds = {name: entries.instance(kind, **keys) for name, kind in CONDITIONS.items()}
    return _by_name("boundaries", entries.typed(kinds))


LAYERS = _by_name("layers", entries.typed({"pml": entries.instance(PML, profile=_profile)}, default="pml"))


@reads(schema.any_of(entries.point.schema, entries.name.schema))
def _position(item: Any) -> Any:
    return entries.name(item) if isinstance(item, str | int) else entries.point(item)


def sources(coordinates: Sequence[str], vector: bool) -> Reader:
    """Return the reader of [[sources]]. A key that has no reader here is a number."""
    keys = {
        "direction": entries.point,
        "polarization": entries.point,
        "position": _position,
        "group": entries.name,
        "amplitude": entries.varying(),
        "strength": entries.varying(vector=vector),
        "value": _data(coordinates, vector),
        "wave": entries.one_of(("p", "s")),
        "region": entries.name,
        "boundary": entries.name,
    }
    kinds = {name: entries.instance(kind, **keys) for name, kind in SOURCES.items()}
    source = entries.typed({**kinds, "plane_wave": _in_each_direction(kinds["plane_wave"])})

    @reads(schema.array(source.schema))
    def read(tables: Sequence[Any]) -> list[Source]:
        result = []
        for count, item in enumerate(tables, start=1):
            with within(f"[[sources]] number {count}"):
                found = source(item)
            result += found if isinstance(found, list) else [found]
        return result

    return read


def _in_each_direction(wave: Reader) -> Reader:
    """Let a plane wave have `directions`, and so stand for one source in each."""
    properties = {**wave.schema["properties"], "directions": entries.directions.schema}

    @reads({**wave.schema, "properties": properties, "required": []})
    def read(table: dict[str, Any]) -> list[Source]:
        if "directions" not in table:
            return [wave(table)]
        if "direction" in table:
            raise InputError("Give direction or directions, not both.")
        with within("directions"):
            directions = entries.directions(table["directions"])
            if not directions:
                raise InputError("The list is empty. Give at least one direction.")
        rest = {key: item for key, item in table.items() if key != "directions"}
        return [wave({**rest, "direction": list(direction)}) for direction in directions]

    return read
