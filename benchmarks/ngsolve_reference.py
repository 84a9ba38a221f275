"""The speed benchmark's three problems, solved with NGSolve as an expert would tune it.

High degree, static condensation, a complex symmetric Cholesky factorisation, two threads, and a layer with the
constant stretch 1 + i·damping/(k·thickness). The stretch is written into the forms: that keeps the geometry real, and
NGSolve's own `SetPML` is for scalar fields.

    helmholtz_2d    a plane wave along x meets a soft disc of radius 0.5 in [−2, 2]², k = 40π; tolerance 1e-4
    elasticity_2d   u = H₁(k_p r) e_r + H₁(k_s r) e_θ on a hole of radius 0.5 in [−2, 2]², E = ρ = 1, ν = 0.3,
                    ω² = 3000; tolerance 1e-4
    helmholtz_3d    a plane wave along x meets a soft sphere of radius 0.5 in the unit ball, k = 12; tolerance 1e-3

PROBES.json is a list of points. OUT.json gets the total field there, with [re, im] for a complex number, the number of
unknowns, the settings and the seconds by stage.
"""

import argparse
import cmath
import json
import math
import os
import time
from contextlib import contextmanager
from itertools import product
from pathlib import Path

RADIUS = 0.5
HALF_WIDTH = 2.0
THREADS = 2
TUNED = {
    "helmholtz_2d": {"degree": 12, "maxh": 0.085, "thickness": 0.12, "damping": 6.0},
    "elasticity_2d": {"degree": 9, "maxh": 0.08, "thickness": 0.17, "damping": 7.0},
    "helmholtz_3d": {"degree": 7, "maxh": 0.35, "thickness": 0.25, "damping": 4.0},
}
seconds = {}


@contextmanager
def stage(name):
    start = time.perf_counter()
    yield
    seconds[name] = seconds.get(name, 0) + time.perf_counter() - start


# NGSolve's task manager already keeps both cores busy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
with stage("imports"):
    import ngsolve as ng


def box_mesh(settings):
    """The box with its hole, in a frame whose regions are named by the axes that they stretch."""
    from netgen.geom2d import SplineGeometry

    outer = HALF_WIDTH + settings.thickness
    ticks = [-outer, -HALF_WIDTH, HALF_WIDTH, outer]
    geometry = SplineGeometry()
    corners = {(i, j): geometry.AppendPoint(ticks[i], ticks[j]) for i, j in product(range(4), repeat=2)}
    regions = {block: number for number, block in enumerate(product(range(3), repeat=2), start=1)}
    for (i, j), number in regions.items():
        geometry.SetMaterial(number, "x" * (i != 1) + "y" * (j != 1) or "inside")
    for i, j in corners:
        for end, left, right in (((i + 1, j), (i, j), (i, j - 1)), ((i, j + 1), (i - 1, j), (i, j))):
            if end in corners:
                geometry.Append(
                    ["line", corners[i, j], corners[end]],
                    leftdomain=regions.get(left, 0),
                    rightdomain=regions.get(right, 0),
                    bc="interface" if left in regions and right in regions else "outer",
                )
    geometry.AddCircle((0, 0), RADIUS, leftdomain=0, rightdomain=regions[1, 1], bc="body")
    return ng.Mesh(geometry.GenerateMesh(maxh=settings.maxh)).Curve(settings.degree)


def ball_mesh(settings):
    from netgen.csg import CSGeometry, Pnt, Sphere

    body, ball, outer = (Sphere(Pnt(0, 0, 0), radius) for radius in (RADIUS, 1, 1 + settings.thickness))
    geometry = CSGeometry()
    geometry.Add((ball - body.bc("body")).mat("inside"))
    geometry.Add((outer.bc("outer") - ball).mat("layer"))
    return ng.Mesh(geometry.GenerateMesh(maxh=settings.maxh)).Curve(settings.degree)


def stretch(settings, k):
    return 1 + 1j * settings.damping / (k * settings.thickness)


def box_stretches(gamma):
    """(γ_x, γ_y) by region. They are real inside, so that NGSolve integrates there in real arithmetic."""
    return {"inside": (1.0, 1.0), "x": (gamma, 1.0), "y": (1.0, gamma), "xy": (gamma, gamma)}


def solve(space, integrals, boundary_value):
    with stage("assembly"):
        form = ng.BilinearForm(space, symmetric=True, condense=True)
        for region, integrand in integrals.items():
            form += integrand * ng.dx(region)
        form.Assemble()
    with stage("factorisation"):
        inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    with stage("solve"):
        u = ng.GridFunction(space)
        u.Set(boundary_value, definedon=space.mesh.Boundaries("body"))
        u.vec.data -= inverse * (form.mat * u.vec).Evaluate()
        u.vec.data += (form.harmonic_extension * u.vec).Evaluate()
    return u


def scatter(space, integrals, k):
    """The total field of a plane wave on a soft body, as a function of a point."""
    u = solve(space, integrals, -ng.exp(1j * k * ng.x))
    return lambda point: u(space.mesh(*point)) + cmath.exp(1j * k * point[0])


def helmholtz_2d(settings):
    k = 40 * math.pi
    with stage("meshing"):
        space = ng.H1(box_mesh(settings), order=settings.degree, complex=True, dirichlet="body|outer")
    u, v = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    integrals = {
        region: gy / gx * du[0] * dv[0] + gx / gy * du[1] * dv[1] - k**2 * gx * gy * u * v
        for region, (gx, gy) in box_stretches(stretch(settings, k)).items()
    }
    return space, scatter(space, integrals, k)


def helmholtz_3d(settings):
    k = 12.0
    with stage("meshing"):
        space = ng.H1(ball_mesh(settings), order=settings.degree, complex=True, dirichlet="body|outer")
    u, v = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    position = ng.CF((ng.x, ng.y, ng.z))
    r = ng.Norm(position)
    gamma = stretch(settings, k)
    widening = (1 + gamma * (r - 1)) / r
    tensor = gamma * ng.Id(3) + (widening**2 / gamma - gamma) / r**2 * ng.OuterProduct(position, position)
    integrals = {"inside": du * dv - k**2 * u * v, "layer": (tensor * du) * dv - k**2 * gamma * widening**2 * u * v}
    return space, scatter(space, integrals, k)


def hankel_1(x):
    """H₁(x) to rounding for x > 20, by Hankel's expansion, which spares NGSolve the time of importing SciPy."""
    terms = [1 + 0j]
    for n in range(1, 30):
        terms.append(terms[-1] * 1j * (4 - (2 * n - 1) ** 2) / (8 * n * x))
    return math.sqrt(2 / (math.pi * x)) * cmath.exp(1j * (x - 0.75 * math.pi)) * sum(terms)


def elasticity_2d(settings):
    omega, poisson = math.sqrt(3000), 0.3
    mu = 1 / (2 + 2 * poisson)
    lam = 2 * mu * poisson / (1 - 2 * poisson)
    kp, ks = omega / math.sqrt(lam + 2 * mu), omega / math.sqrt(mu)
    with stage("meshing"):
        space = ng.VectorH1(box_mesh(settings), order=settings.degree, complex=True, dirichlet="body|outer")
    u, v = space.TnT()

    def integrand(gx, gy):
        def strain(w):
            dw = ng.Grad(w)
            return dw[0, 0] / gx, dw[1, 1] / gy, dw[0, 1] / gy + dw[1, 0] / gx

        (uxx, uyy, uxy), (vxx, vyy, vxy) = strain(u), strain(v)
        energy = lam * (uxx + uyy) * (vxx + vyy) + mu * (2 * uxx * vxx + 2 * uyy * vyy + uxy * vxy)
        return gx * gy * (energy - omega**2 * u * v)

    integrals = {region: integrand(*gammas) for region, gammas in box_stretches(stretch(settings, kp)).items()}
    radial, angular = hankel_1(kp * RADIUS) / RADIUS, hankel_1(ks * RADIUS) / RADIUS
    field = solve(space, integrals, ng.CF((radial * ng.x - angular * ng.y, radial * ng.y + angular * ng.x)))
    return space, lambda point: field(space.mesh(*point))


def pairs(value):
    return [value.real, value.imag] if isinstance(value, complex) else [pairs(item) for item in value]


def main():
    problems = {problem.__name__: problem for problem in (helmholtz_2d, elasticity_2d, helmholtz_3d)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=problems)
    parser.add_argument("probes", type=Path, metavar="PROBES.json")
    parser.add_argument("output", type=Path, metavar="OUT.json")
    parser.add_argument("--degree", type=int, help="the polynomial degree")
    parser.add_argument("--maxh", type=float, help="the mesh size")
    parser.add_argument("--thickness", type=float, help="the layer's thickness")
    parser.add_argument("--damping", type=float, help="the layer's one-way decay, in nepers, at normal incidence")
    parser.set_defaults(**TUNED[parser.parse_args().name])
    settings = parser.parse_args()
    points = json.loads(settings.probes.read_text())

    ng.SetNumThreads(THREADS)
    ng.SetHeapSize(100_000_000)
    with ng.TaskManager():
        space, field = problems[settings.name](settings)
    with stage("probes"):
        values = [field(point) for point in points]
    chosen = {key: getattr(settings, key) for key in TUNED[settings.name]}
    results = {"probes": pairs(values), "unknowns": space.ndof, "settings": chosen, "seconds": seconds}
    settings.output.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
