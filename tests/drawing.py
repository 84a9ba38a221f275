"""Drawing small geometries for the tests, saving them as users do, and measuring a solution's error on them."""

from contextlib import contextmanager

from mpi4py import MPI

import gmsh
import numpy as np

from pml_dolfinx import PML, Dirichlet, Helmholtz, PlaneWave, PointSource, Problem
from pml_dolfinx.exact import green
from pml_dolfinx.support.parallel import on_root

COMM = MPI.COMM_WORLD
K = 2.0
"""The wavenumber."""
CHEAP = {"degree": 3, "estimate_error": False, "tolerance": 1e-2}
"""Settings for 3D."""


def disc(radius, x=0.0, y=0.0, other=None):
    return lambda occ: [(2, occ.addDisk(x, y, 0, radius, other or radius))]


def ball(radius, x=0.0, y=0.0, z=0.0):
    return lambda occ: [(3, occ.addSphere(x, y, z, radius))]


def box(low, high):
    size = np.subtract(high, low, dtype=float)
    return lambda occ: [(2, occ.addRectangle(*low, 0, *size)) if len(low) == 2 else (3, occ.addBox(*low, *size))]


def polygon(*corners):
    def draw(occ):
        points = [occ.addPoint(x, y, 0) for x, y in corners]
        lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
        return [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]

    return draw


def cut(shape, tool):
    return lambda occ: occ.cut(shape(occ), tool(occ))[0]


def common(shape, tool):
    return lambda occ: occ.intersect(shape(occ), tool(occ))[0]


def union(shape, tool):
    return lambda occ: occ.fuse(shape(occ), tool(occ))[0]


def turned(shape, angle, axis=(0, 0, 1)):
    def draw(occ):
        entities = shape(occ)
        occ.rotate(entities, 0, 0, 0, *axis, angle)
        return entities

    return draw


def within(radius, centre=(0, 0, 0)):
    return lambda x: np.linalg.norm(x - centre, axis=1) < 1.001 * radius


def on_plane(*normal):
    return lambda x: abs(x[:, : len(normal)] @ normal) < 1e-6


def drawing(regions, options=None, **boundaries):
    """Return a geometry function.

    Args:
        regions: A shape, or shapes by name, of which later ones cover earlier ones.
        options: Options of gmsh's mesher.
        **boundaries: For each name, a test that all points of a curve or surface pass. What passes none is "outer",
            and what passes the test `unnamed` is left out.
    """

    def geometry(model):
        shapes = {
            name: shape(model.occ)
            for name, shape in (regions if isinstance(regions, dict) else {"air": regions}).items()
        }
        names = [name for name, entities in shapes.items() for _ in entities]
        entities = [entity for entities in shapes.values() for entity in entities]
        pieces = model.occ.fragment(entities, [])[1] if len(entities) > 1 else [entities]
        model.occ.synchronize()
        _add_groups(model, {piece: name for name, own in zip(names, pieces, strict=True) for piece in own})
        dim, sides = model.getDimension(), {}
        for side in model.getBoundary(model.getEntities(dim), oriented=False):
            x = _points_on(model, *side)
            sides[side] = next((name for name, test in boundaries.items() if test(x).all()), "outer")
        _add_groups(model, {side: name for side, name in sides.items() if name != "unnamed"})
        for name, value in (options or {}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)

    return geometry


def _add_groups(model, names):
    for name in dict.fromkeys(names.values()):
        own = [entity for entity in names if names[entity] == name]
        model.addPhysicalGroup(own[0][0], [tag for _, tag in own], name=name)


def _points_on(model, dim, tag):
    curves = [(dim, tag)] if dim == 1 else model.getBoundary([(dim, tag)], oriented=False, combined=False)
    spans = {curve: np.ravel(model.getParametrizationBounds(1, curve)) for _, curve in curves}
    return np.concatenate([model.getValue(1, curve, np.linspace(*span, 7)) for curve, span in spans.items()]).reshape(
        -1, 3
    )


@contextmanager
def own_gmsh():
    """Start gmsh as a user's script does."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def written(path, content):
    """Write text or bytes, and return the path once all ranks can read it."""

    def write():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())

    on_root(COMM, write)
    return path


def saved(path, geometry, size=0.6, order=1, then=None, **options):
    """Save a geometry function or a .geo file as a mesh or a CAD file. `then` changes the mesh first."""

    def save():
        with own_gmsh():
            geometry(gmsh.model) if callable(geometry) else gmsh.merge(str(geometry))
            for name, value in {"MeshSizeMax": size, "MeshSizeMin": size / 4, **options}.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            if path.suffix == ".msh":
                gmsh.model.mesh.generate(3)
                gmsh.model.mesh.setOrder(order)
            if then:
                then(gmsh.model.mesh)
            gmsh.write(str(path))

    on_root(COMM, save)
    return path


def error(computed, exact):
    """Return the relative error over some points."""
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)


def ring(radius, dim=2, low=0.0, high=2 * np.pi):
    """Return points at a distance from the origin, between two angles in the xy plane or of elevation."""
    angles = np.linspace(low, high, 13)[1:-1]
    if dim == 2:
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])
    azimuths = 2.4 * np.arange(len(angles))
    return radius * np.column_stack(
        [np.cos(angles) * np.cos(azimuths), np.cos(angles) * np.sin(azimuths), np.sin(angles)]
    )


def solved(problem, dim=2, **options):
    """Solve at the wavenumber K: to 1e-4 in 2D, where the tolerance must be met, and cheaply in 3D."""
    solution = problem.solve(**{"omega": K} | ({"tolerance": 1e-4} if dim == 2 else CHEAP) | options)
    assert solution.tolerance_met
    return solution


def source_error(geometry, source, points, exact=None, options=None, **arguments):
    """Return the error of a point source's field, which by default is that of free space."""
    arguments = ({} if "layers" in arguments else {"boundaries": {"outer": PML()}}) | arguments
    problem = Problem(geometry, arguments.pop("physics", Helmholtz()), sources=[PointSource(source)], **arguments)
    computed = solved(problem, len(source), **(options or {})).evaluate(points)
    return error(computed, green(points, K, source) if exact is None else exact)


def revolved_error(regions, points, source=(0.0, 0.0), images=(), **arguments):
    """Return the error of an axisymmetric problem in which a ball around a point of the axis carries its field."""

    def exact(x):
        return sum(green(np.insert(x, 1, 0, axis=1), K, (0, 0, z)) for z in (source[1], *images))

    half = cut(box((0, 0 if images else -9), (9, 9)), disc(0.15, *source))
    shapes = {name: common(shape, half) for name, shape in regions.items()}
    sides = {"body": within(0.15, (*source, 0)), "unnamed": on_plane(1, 0)} | (
        {"ground": on_plane(0, 1)} if images else {}
    )
    boundaries = {"body": Dirichlet(lambda x: exact(x[:2].T))} | arguments.pop("boundaries", {"outer": PML()})
    problem = Problem(drawing(shapes, **sides), Helmholtz(), boundaries, axisymmetric=True, **arguments)
    return error(solved(problem).evaluate(points), exact(points))


def body_error(geometry, points, source=None, body="body", outer=None, k=K, **options):
    """Return the error when a body of any shape carries the field of a point source inside it."""
    dim = points.shape[1]
    boundaries = {body: Dirichlet(lambda x: green(x[:dim].T, k, source))} | (outer or {"outer": PML()})
    solution = solved(Problem(geometry, Helmholtz(), boundaries), dim, omega=k, **options)
    return error(solution.evaluate(points), green(points, k, source))


def scattering_error(geometry, physics, exact, points, **options):
    problem = Problem(geometry, physics, {"outer": PML()}, [PlaneWave(np.eye(points.shape[1])[0])])
    return error(solved(problem, points.shape[1], **options).evaluate(points, outgoing=True), exact.outgoing(points))


def solids(*shapes):
    def geometry(model):
        for shape in shapes:
            shape(model.occ)
        model.occ.synchronize()

    return geometry
