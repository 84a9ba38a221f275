"""The tables of a case file that state the problem: geometry, materials, boundaries, layers and sources."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pml_dolfinx.case import entries, expressions
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import geometry as geometries
from pml_dolfinx.model import values
from pml_dolfinx.model.boundaries import PML, Condition, Dirichlet, DtN, Impedance, Neumann, Sommerfeld, Velocity
from pml_dolfinx.model.geometry import Body
from pml_dolfinx.model.physics import TE, TM, Elasticity, Helmholtz, Physics
from pml_dolfinx.model.profiles import PROFILES, Profile
from pml_dolfinx.model.sources import PlaneWave, PointSource, Source, VolumeSource

PHYSICS: dict[str, type[Physics]] = {"helmholtz": Helmholtz, "te": TE, "tm": TM, "elasticity": Elasticity}
CONDITIONS = {kind.__name__.lower(): kind for kind in (Dirichlet, Neumann, Velocity, Impedance, Sommerfeld, PML, DtN)}
SOURCES = {"plane_wave": PlaneWave, "point": PointSource, "volume": VolumeSource}


def geometry(name: str, folder: Path, body: Mapping[str, Any] | None) -> Path | Body:
    """Find the geometry file from the folder of the case file, and apply the table [body]."""
    with within("geometry"):
        if not name.isprintable():
            raise InputError(f"{shown(name)} holds a control character. Write the path with forward slashes.")
        # Path's own methods would raise for an unknown user and for a name that is too long.
        paths = [folder / os.path.expanduser(text) for text in (name, name.replace("\\", "/"))]  # noqa: PTH111
        path = next(filter(os.path.isfile, paths), None)
        if path is None:
            raise InputError(f"There is no file {shown(str(paths[0]))}. The path is relative to the case file.")
        found = geometries.checked(path)
    if body is None:
        return found if isinstance(found, Body) else path.absolute()
    with within("[body]"):
        readers = {"margin": entries.number, "penetrable": entries.flag, "scale": entries.number}
        return Body(path, **entries.keys(body, readers))


def _by_name(title: str, tables: Mapping[str, Any], read: entries.Reader) -> dict[values.Name, Any]:
    result: dict[values.Name, Any] = {}
    for name, item in tables.items():
        header = f"[{title}.{name if re.fullmatch(r'[\w-]{1,100}', name) else shown(name)}]"
        if not isinstance(item, dict):
            raise InputError(f"[{title}] holds one table for each name. Write {header} with its keys below it.")
        with within(header):
            result[name] = read(item)
    return result


def physics(kind: type[Physics], tables: Mapping[str, Any], coordinates: Sequence[str]) -> Physics:
    """Read [materials.NAME] for each region, or [materials] for all of them."""
    read = partial(entries.instance, kind._material, default=entries.varying(coordinates))
    if tables and not any(isinstance(item, dict) for item in tables.values()):
        with within("[materials]"):
            return kind(read(tables))
    return kind(_by_name("materials", tables, read))


def _profile(item: Any) -> Profile:
    if isinstance(item, dict):
        name, rest = entries.typed(item, PROFILES)
        profile: Profile = entries.instance(PROFILES[name], rest)
        return profile
    if re.fullmatch(r"[^\W\d]{3}[\w\s-]*", entries.text(item).strip()):
        return PROFILES[entries.keyword(item, PROFILES)]()
    return expressions.profile(item)


def boundaries(tables: Mapping[str, Any], coordinates: Sequence[str], vector: bool) -> dict[values.Name, Condition]:
    """Read [boundaries.NAME]."""

    def read(item: Any) -> Any:
        name, rest = entries.typed(item, CONDITIONS)
        return entries.instance(CONDITIONS[name], rest, value=entries.varying(coordinates, vector), profile=_profile)

    return _by_name("boundaries", tables, read)


def layers(tables: Mapping[str, Any]) -> dict[values.Name, PML]:
    """Read [layers.NAME]."""

    def read(item: Any) -> Any:
        return entries.instance(PML, entries.typed(item, ["pml"], default="pml")[1], profile=_profile)

    return _by_name("layers", tables, read)


def sources(tables: Sequence[Any], coordinates: Sequence[str], vector: bool) -> list[Source]:
    """Read [[sources]]. A plane wave with `directions` becomes one source for each."""
    readers: dict[str, entries.Reader] = {
        "direction": entries.point,
        "polarization": entries.point,
        "position": entries.point,
        "amplitude": entries.varying(),
        "strength": entries.varying(vector=vector),
        "value": entries.varying(coordinates, vector),
        "wave": partial(entries.keyword, known=("p", "s")),
        "region": partial(values.name, what="It"),
    }
    result = []
    for count, item in enumerate(tables, start=1):
        with within(f"[[sources]] number {count}"):
            name, rest = entries.typed(item, SOURCES)
            variants = _each_direction(rest) if name == "plane_wave" and "directions" in rest else [rest]
            result += [entries.instance(SOURCES[name], variant, **readers) for variant in variants]
    return result


def _each_direction(wave: dict[str, Any]) -> list[dict[str, Any]]:
    if "direction" in wave:
        raise InputError("Give direction or directions, not both.")
    with within("directions"):
        directions = entries.directions(wave["directions"])
        if not directions:
            raise InputError("The list is empty. Give at least one direction.")
    rest = {key: item for key, item in wave.items() if key != "directions"}
    return [{**rest, "direction": list(direction)} for direction in directions]
