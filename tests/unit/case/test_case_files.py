"""A case file means what the same statement in Python means, however it was saved; a mistake is named."""

import copy
import datetime as dt
import math
import random
import re
import tomllib

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx.case.document import MAX_BYTES
from pml_dolfinx.case.reader import interpret, read_case
from pml_dolfinx.model.specification import Settings, Specification

pytestmark = pytest.mark.serial

HEAD = 'geometry = "shape.geo"\nphysics = "helmholtz"\nomega = 2\n'
SOLID = HEAD.replace("helmholtz", "elasticity") + "[materials.rock]\nyoung = 1\npoisson = 0.3\ndensity = 1\n"
OPEN = '[boundaries.outer]\ntype = "pml"\n'
WAVE = '[[sources]]\ntype = "plane_wave"\ndirection = [1, 0]\n'
FULL = """\
# Schall in Luft, Maße in m
geometry = "shape.geo"
physics = "helmholtz"
frequency = [100, "2 * 100"]
tolerance = "1e-4"
estimate_error = false
degree = 4
mesh_size = "1/8"
max_unknowns = 1e6
spread = true

[petsc_options]
mat_mumps_icntl_14 = 50

[materials."air chaud é"]
speed = "343 - 2j"
density = 1

[materials.7]

[boundaries.a]
type = "dirichlet"
value = "2**3"

[boundaries.b]
type = "impedance"
value = 400

[boundaries.outer]
type = "pml"
thickness = 0.2
cells = 4
profile = { type = "polynomial", strength = 30 }

[[sources]]
type = "plane_wave"
direction = [3, 4]
amplitude = 2

[[sources]]
type = "point"
position = ["pi", 0]

[[sources]]
type = "volume"
region = 7
value = 1.5

[output]
probes = [[1, "1/2"]]
far_field = [[0, 1]]
sound_pressure_level = true
reference_pressure = 1e-6
field = true
plot = "pressure.PNG"
mesh_plot = false
spectra = ["probes", "power"]
"""


@pytest.fixture
def read(tmp_path):
    for name in ("shape.geo", "part.step"):
        (tmp_path / name).touch()

    def read(content):
        path = tmp_path / "my case.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(path)

    return read


def meaning(case):
    return case.spec, case.settings, case.omegas, case.each_source, case.outputs


def test_every_key_reaches_the_model(read, tmp_path):
    case = read(FULL)
    assert case.spec == Specification(
        tmp_path / "shape.geo",
        pml.Helmholtz({"air chaud é": pml.Fluid(343 - 2j, 1.0), "7": pml.Fluid()}),
        {"a": pml.Dirichlet(8.0), "b": pml.Impedance(400.0), "outer": pml.PML(0.2, 4, pml.Polynomial(30.0))},
        [pml.PlaneWave((0.6, 0.8), 2.0), pml.PointSource((math.pi, 0.0)), pml.VolumeSource(7, 1.5)],
    )
    assert case.settings == Settings(1e-4, False, 4, 0.125, None, 10**6, {"mat_mumps_icntl_14": 50}, True)
    assert case.omegas == pytest.approx([200 * math.pi, 400 * math.pi])
    outputs = case.outputs
    assert outputs.asked["probes"].at == outputs.asked["sound_pressure_level"].at == ((1.0, 0.5),)
    assert (outputs.asked["far_field"].at, outputs.spectra) == (((0, 1),), ("probes", "power"))
    assert outputs.asked["sound_pressure_level"].reference_pressure == 1e-6
    assert outputs.files == {"field": "field.vtu", "plot": "pressure.png"}


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(FULL.encode("utf-8-sig"), id="byte-order mark"),
        *(pytest.param(FULL.encode(name), id=name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        pytest.param(f"\ufeff{FULL}".encode("utf-16-be"), id="big-endian mark"),
        pytest.param(FULL.encode().replace("ß".encode(), b"\xdf"), id="code page in a comment"),
        pytest.param(FULL.replace("\n", "\r\n"), id="Windows"),
        pytest.param(FULL.replace("\n", "\r"), id="old Mac"),
        pytest.param(FULL.replace("helmholtz", "Helmholtz").replace('"pml"', '"PML"'), id="capitals"),
        pytest.param(FULL.replace("plane_wave", "PlaneWave").replace("polynomial", "POLYNOMIAL"), id="class names"),
        pytest.param(FULL.replace("2j", "2i").replace("**", "^"), id="i and ^"),
        pytest.param(FULL.replace("degree = 4", "degree = 4.0").replace("= 400", "= 400.0"), id="floats"),
        pytest.param(FULL.replace('"shape.geo"', r"'.\shape.geo'"), id="backslash"),
    ],
)
def test_however_it_is_saved_or_spelt_it_means_the_same(read, saved):
    assert meaning(read(saved)) == meaning(read(FULL))


def test_elasticity_takes_vectors_and_shear_waves(read):
    wave = '[[sources]]\ntype = "plane_wave"\ndirection = [0, 0, 1]\nwave = "S"\npolarization = [2, 0, 0]\n'
    spec = read(SOLID + '[boundaries.a]\ntype = "neumann"\nvalue = [1, "2i", "x * omega"]\n' + wave).spec
    one, imaginary, varying = spec.boundaries["a"].value
    assert (one, imaginary, varying(np.array([[3.0], [0], [0]]), omega=2.0).tolist()) == (1, 2j, [6])
    assert spec.sources == (pml.PlaneWave((0, 0, 1), wave="s", polarization=(1, 0, 0)),)


def test_one_material_for_all_regions_and_a_wavelength(read):
    case = read('geometry = "shape.geo"\nphysics = "TE"\nwavelength = 2\n[materials]\npermittivity = 4\n')
    assert case.spec.physics == pml.TE(pml.Dielectric(4.0))
    assert case.omegas == pytest.approx([math.pi * 299_792_458])


def test_a_body_from_a_cad_file(read, tmp_path):
    head = HEAD.replace("shape.geo", "part.step")
    assert read(head).spec.geometry == pml.Body(tmp_path / "part.step")
    body = read(head + "[body]\nmargin = 0.1\npenetrable = true\nscale = 1e-3").spec.geometry
    assert body == pml.Body(tmp_path / "part.step", 0.1, True, 1e-3)


def test_drawn_layers_and_profiles(read):
    assert read(HEAD + "[layers.ring]").spec.layers == {"ring": pml.PML()}
    named = read(HEAD + '[layers.ring]\ntype = "PML"\nprofile = "Continuous Bermudez"').spec.closure
    assert named == pml.PML(profile=pml.ContinuousBermudez())
    own = 'type = "pml"\nprofile = "1 + 1i * xi / (k * d)"\n'
    assert read(f"{HEAD}[boundaries.a]\n{own}[boundaries.b]\n{own}").spec.closure.profile(3, 2, 0.5) == 1 + 3j


def test_several_directions_are_several_runs(read):
    case = read(HEAD + '[[sources]]\ntype = "plane_wave"\ndirections = [[1, 0], [0, 2]]\namplitude = 3')
    assert case.each_source
    assert case.spec.sources == (pml.PlaneWave((1, 0), 3), pml.PlaneWave((0, 1), 3))


def test_ranges(read):
    assert read(HEAD.replace("2", "{ start = 4, stop = 1, count = 4 }")).omegas == (4, 3, 2, 1)
    spaced = read(HEAD.replace("2", '{ start = 1, stop = 1000, count = 4, spacing = "log" }'))
    assert spaced.omegas == pytest.approx([1, 10, 100, 1000], rel=1e-14)


MISTAKES = [
    (HEAD + "tolerence = 0.1", "'tolerence' is not known. Did you mean 'tolerance'"),
    (HEAD + OPEN + "thicknes = 1", "[boundaries.outer]: The key 'thicknes' is not known. Did you mean 'thickness'"),
    (HEAD + OPEN + "value = 1", "'value' is not known"),
    (HEAD + OPEN + "tolerance = 0.1", "Move it above the first [header]"),
    (HEAD + OPEN + 'profile = "bermudes"', "Did you mean 'bermudez'"),
    (HEAD + OPEN + 'profile = { type = "bermudez", power = 2 }', "profile: The key 'power' is not known"),
    (HEAD + OPEN + OPEN, "each table once"),
    (HEAD + "[boundaries.a]", "[boundaries.a]: The key 'type' is missing"),
    (HEAD + '[boundaries]\nouter = "pml"', "Write [boundaries.outer]"),
    (HEAD + '[boundaries.a]\ntype = "dirichlet"\nvalue = [1, 2]', 'A complex number is written "1+2j"'),
    (HEAD + '[boundaries.a]\ntype = "velocity"', "'value' is missing"),
    (HEAD + '[boundaries.a]\ntype = "neumann"\nvalue = 1+2j', "go between quotes"),
    (HEAD + "[boundaries.outer wall]", "Quote a name with spaces"),
    (HEAD + "[materials.air]\nspeed = nan", "[materials.air]: speed: nan is not allowed"),
    (HEAD + "[materials.air]\nspeed = 343,5", "takes a point"),
    (HEAD + "[materials.air]\nyoung = 1", "'young' is not known"),
    (HEAD + '[sources]\ntype = "point"', "[[sources]], in double brackets"),
    (HEAD + WAVE + '[[sources]]\ntype = "point"\nposition = [1]', "number 2: position: Expected two or three"),
    (HEAD + WAVE + 'amplitude = "x"', "may depend only on omega"),
    (HEAD + WAVE + "directions = [[0, 1]]", "not both"),
    (HEAD + "each_source = false\n" + WAVE.replace("n = [1, 0]", "ns = [[1, 0]]"), "each_source is false"),
    (HEAD + "each_source = true", "no [[sources]]"),
    (HEAD + "frequency = 3", "exactly one of frequency, omega and wavelength"),
    (HEAD + "mode = 1", "axisymmetric = true"),
    (HEAD + 'spread = "true"', "without quotes"),
    (HEAD + "spread = True", "lower case"),
    (HEAD + "mesh_size = .5", "a digit on each side"),
    (HEAD + 'mesh_size = "1/omega"', "may not vary"),
    (HEAD + "degree = 2.5", "whole number"),
    (HEAD + "[body]\nmargin = 1", "must be a CAD file"),
    (HEAD + "[petsc_options]\npc.type = 1", "'pc' must be a number"),
    (HEAD.replace("2", "0"), "omega must be greater than zero"),
    (HEAD.replace("2", "[]"), "empty"),
    (HEAD.replace("helmholtz", "acoustics"), "Choose from: 'helmholtz'"),
    (HEAD.replace('"helmholtz"', "“helmholtz”"), "straight quotes"),
    (HEAD.replace("shape", "missing"), "There is no file"),
    (HEAD.replace("shape", r"C:\Users\shape"), "forward slashes"),
    (HEAD.replace("shape", r"meshes\new"), "forward slashes"),
    ("", "'geometry' is missing"),
    (SOLID.replace("0.3", "0.5"), "[materials.rock]: The poisson of the Solid is 0.5"),
    (SOLID + '[boundaries.a]\ntype = "dirichlet"\nvalue = [1, 2, 3, 4]', "two or three components"),
    (SOLID + OPEN + "[output]\ntarget_strength = true", "not for Elasticity"),
    (HEAD + "[output]\nstress = [[0, 0]]", "stress is not defined for Helmholtz"),
    (HEAD + "[output]\nplot_quantity = 'intensity'", "no use without plot"),
    (HEAD + "[output]\nfield = true\nfield_quantities = ['stress']", "has no solid"),
    (SOLID + "[output]\nsound_pressure_level = [[0, 0]]", "not a sound pressure"),
    (HEAD + "[output]\nprobes = [1, 2]", "list of lists"),
    (HEAD + "[output]\nprobes = [[1, 2], [1, 2, 3]]", "differ in length"),
    (HEAD + "[output]\nfar_field = [[0, 0]]", "zero vector"),
    (HEAD + "[output]\nfar_field = [[0, 1]]", "needs an open boundary"),
    (HEAD + OPEN + WAVE + WAVE + "[output]\ntarget_strength = true", "each_source = true"),
    (HEAD + "[output]\nsound_pressure_level = true", "Give probes"),
    (HEAD + "[output]\nreference_pressure = 1", "without sound_pressure_level"),
    (HEAD + '[output]\nplot = "../field.png"', "not a plain file name"),
    (HEAD + '[output]\nfield = "results.json"', "must end in .vtu"),
    (HEAD + '[output]\nplot = true\nmesh_plot = "Field.png"', "same file name"),
    (HEAD + "[output]\nspectra = true", "need a sweep"),
    (HEAD.replace("2", "[1, 2]") + '[output]\nspectra = ["probes"]', "Give the key probes"),
    (FULL.encode("cp1252"), "'air chaud ?' is in a legacy code page"),
    (FULL.encode("utf-16")[:-1], "cut off"),
    (HEAD + "#" * MAX_BYTES, "limit of 4 MiB"),
    (HEAD + "a = " + "[" * 100_000, "nested past the limit"),
    (HEAD + "a = " + "[" * 20 + "]" * 20, "nested past the limit"),
    (HEAD + "a." * 500_000 + "a = 1", "nested past the limit"),
    (HEAD + "degree = " + "9" * 400, "too large"),
    (HEAD + "degree = " + "9" * 10_000, "too large"),
    (HEAD.replace("2", "{start = 1, stop = 2, count = 60000}") + "each_source = true\n" + 2 * WAVE, "120,000 runs"),
]


@pytest.mark.parametrize(("content", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_is_named_in_one_line(read, content, words):
    with pytest.raises(pml.InputError, match=rf"my case\.toml: .*{re.escape(words)}") as caught:
        read(content)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("name", ["missing.toml", "."])
def test_a_file_that_cannot_be_read(tmp_path, name):
    with pytest.raises(pml.InputError, match="Cannot read"):
        read_case(tmp_path / name)


def places(item):
    """Yield every (container, key) of a document."""
    for key in list(item) if isinstance(item, dict) else range(len(item)):
        yield item, key
        if isinstance(item[key], dict | list):
            yield from places(item[key])


def test_an_unknown_key_is_refused_in_every_table(read):
    case = read(FULL)
    document = tomllib.loads(FULL)
    tables = [document, *(parent[key] for parent, key in places(document) if isinstance(parent[key], dict))]
    tables.remove(document["petsc_options"])
    assert len(tables) == 13
    for table in tables:
        table["zebra"] = 1
        with pytest.raises(pml.InputError, match="zebra"):
            interpret(document, case.path)
        del table["zebra"]


def is_refused(attempt, *arguments):
    """Let any exception through that the command would show as a traceback."""
    try:
        attempt(*arguments)
    except pml.InputError:
        return True
    return False


def test_fuzzed_documents_are_read_or_refused(read):
    path, draw, original = read(FULL).path, random.Random(3), tomllib.loads(FULL)
    odd = [0, -1, 10**300, 1e308, 5e-324, math.inf, math.nan, True, "", "x", "1j", "pml", "\0", "~nobody-here/a.geo"]
    odd += ["a" * 5000 + ".geo", [], [[]], [1, 2], [[1, 2]], [1e308, 1e308], [{}], {}, dt.date(2020, 1, 2)]
    odd += [{"start": 5e-324, "stop": 1e308, "count": 3}, *(parent[key] for parent, key in places(original))]
    keys = [key for _, key in places(original) if isinstance(key, str)]
    keys += ["omega", "wavelength", "mode", "axisymmetric", "each_source", "directions", "wave", "polarization"]
    keys += ["body", "layers", "terms", "target_strength", "far_field_plot"]
    refused = 0
    for _ in range(4000):
        document = copy.deepcopy(original)
        for _ in range(draw.randint(1, 2)):
            parent, key = draw.choice(list(places(document)))
            if draw.random() < 0.2:
                del parent[key]
            else:
                renamed = isinstance(parent, dict) and draw.random() < 0.3
                parent[draw.choice(keys) if renamed else key] = copy.deepcopy(draw.choice(odd))
        refused += is_refused(interpret, document, path)
    assert 2000 < refused < 3900


def test_fuzzed_bytes_are_read_or_refused(read):
    draw, refused = random.Random(4), 0
    for _ in range(1500):
        data = bytearray(FULL.encode(draw.choice(["utf-8", "utf-8", "utf-8", "utf-16"])))
        start = draw.randrange(len(data))
        inserted = draw.choice([b"", draw.randbytes(2), bytes([draw.choice(b"[]{}\"'=.,\\\n\r#0\0")])])
        data[start : start + draw.choice([0, 1, 2, 40, len(data)])] = inserted
        refused += is_refused(read, bytes(data))
    assert 750 < refused < 1450
