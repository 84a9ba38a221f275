"""Periodic cells for the tests: stacks of strata in a unit period, and an answer by Fourier series."""

import numpy as np
from drawing import written

SIDES = """
e = 1e-4;
Physical Curve("left") = Curve In BoundingBox{-e, -9, -1, e, 9, 1};
Physical Curve("right") = Curve In BoundingBox{1-e, -9, -1, 1+e, 9, 1};
Physical Curve("top") = Curve In BoundingBox{-1, 1-e, -1, 2, 9, 1};
Physical Curve("bottom") = Curve In BoundingBox{-1, -9, -1, 2, e-0.5, 1};
"""


def ridge(path, start=0.3, width=0.4, height=0.5):
    """Draw a ridge on a substrate below y = 0, in a cell from y = −0.5 to 1."""
    script = f"""SetFactory("OpenCASCADE"); Rectangle(1) = {{0, -0.5, 0, 1, 0.5}};
        Rectangle(2) = {{{start}, 0, 0, {width}, {height}}};
        Rectangle(3) = {{0, 0, 0, 1, {height}}}; Rectangle(4) = {{0, {height}, 0, 1, {1 - height}}};
        BooleanFragments{{Surface{{1:4}}; Delete;}}{{}}
        air() = Surface{{:}}; air() -= {{1, 2}};
        Physical Surface("substrate") = {{1}}; Physical Surface("ridge") = {{2}}; Physical Surface("air") = air();"""
    return written(path / "ridge.geo", script + SIDES)


def coupled_waves(k, along, squares, width=0.4, height=0.5, count=60):
    """Return the shares for Δu + k²n²u = 0 on `ridge`, lit from above; `squares` are n² in ridge and substrate.

    This is the Fourier modal method (Moharam and Gaylord, JOSA 71, 1981).
    """
    m = np.arange(-count, count + 1)
    steps, tangential, identity = m[:, None] - m, along + 2 * np.pi * m, np.eye(len(m))
    profile = identity + (squares[0] - 1) * width * np.sinc(steps * width) * np.exp(-1j * np.pi * steps * width)
    values, vectors = np.linalg.eig(k**2 * profile - np.diag(tangential**2))
    inside = np.sqrt(values + 0j)
    inside *= np.where(inside.imag < -1e-9, -1, 1)
    above, below = (np.sqrt(square * k**2 - tangential**2 + 0j) for square in (1, squares[1]))
    fade, slopes = np.exp(1j * inside * height), vectors * inside
    matrix = np.block(
        [
            [(above[:, None] * vectors - slopes) * fade, above[:, None] * vectors + slopes],
            [below[:, None] * vectors + slopes, (below[:, None] * vectors - slopes) * fade],
        ]
    )
    up, down = np.split(np.linalg.solve(matrix, np.append(2 * above * (m == 0), 0 * m)), 2)
    fields = {
        "reflected": (vectors @ (fade * up + down) - (m == 0), above),
        "transmitted": (vectors @ (up + fade * down), below),
    }
    return {
        name: {n: abs(c) ** 2 * b.real / above[count].real for n, c, b in zip(m, *pair, strict=True) if b.real > b.imag}
        for name, pair in fields.items()
    }
