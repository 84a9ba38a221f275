"""Scripts that change their own mesh or topology: cracks and compound surfaces."""

from closed_forms import solve
from drawing import K, error, written

from pml_dolfinx import PlaneWave, PointSource, exact


def test_script_with_a_crack_keeps_its_curves(tmp_path):
    """A rigid screen along the direction of the wave, on the line of symmetry, changes nothing."""
    script = """SetFactory("OpenCASCADE");
        Circle(1) = {0, 0, 0, 0.5}; Curve Loop(1) = {1}; Circle(2) = {0, 0, 0, 2}; Curve Loop(2) = {2};
        Plane Surface(3) = {2, 1}; Point(51) = {1, 0, 0}; Point(52) = {1.5, 0, 0}; Line(51) = {51, 52};
        Curve{51} In Surface{3}; Physical Surface("air") = {3}; Physical Curve("outer") = {2};
        Physical Curve("screen", 77) = {51}; Mesh 2;
        Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 77; Plugin(Crack).Run;
    """
    solution = solve(written(tmp_path / "crack.geo", script), sources=[PlaneWave((1, 0))], tolerance=1e-4)
    wanted = exact.PlaneWaveScattering(K, 0.5, (1, 0), "rigid").far_field([(-1, 0)])
    assert error(solution.far_field([(-1, 0)]), wanted) < 1e-4


def test_compound_surface(tmp_path):
    script = """SetFactory("OpenCASCADE");
        Rectangle(1) = {-1, -1, 0, 1, 2}; Rectangle(2) = {0, -1, 0, 1, 2}; Coherence; Compound Surface{1, 2};
        Physical Surface("air") = {1, 2}; Physical Curve("outer") = CombinedBoundary{Surface{1, 2};};
    """
    solution = solve(written(tmp_path / "two.geo", script), sources=[PointSource((0.2, 0))])
    assert error(solution.evaluate([(-0.7, 0.5)]), exact.green([(-0.7, 0.5)], K, (0.2, 0))) < 1e-4
