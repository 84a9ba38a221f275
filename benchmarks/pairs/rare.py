"""Scenes for the pairs of features that ordinary seeds never meet, since they are dear or need more parts.

Each row fixes some of a scene's choices, and names features that its statements must have. The rest is drawn.
"""

FIRST = 1_000_000
"""The seeds from this one on take the rows in turn."""

_SPACE = {"spatial": True, "check": "restated", "goal": False, "revolved": False, "sides": "open", "ground": "none"}
_SPACE |= {"physics": "acoustics", "wall": "free", "body": "hole", "kinked": False, "source": "driven"}
_PLATE = {"tuned": True, "physics": "elasticity", "sides": "plate", "wall": "free", "ground": "none", "goal": False}
_PLATE |= {"check": "restated", "revolved": False}
_PIPE = {"pipe": True, "physics": "acoustics", "sides": "open", "ground": "floor", "wall": "free", "check": "restated"}

ROWS = [
    (_SPACE | {"revolved": True, "source": "plane wave"}, {"DtN"}),
    (_SPACE | {"kinked": True, "goal": True}, {"kinks"}),
    (_SPACE | {"source": "point", "sides": "periodic"}, {"named sources"}),
    (_SPACE | {"source": "port", "sides": "ports", "body": "thin wall"}, set()),
    (_SPACE | {"source": "sheet", "ground": "strata"}, set()),
    (_SPACE | {"source": "plane wave", "body": "metal", "lossy": True}, {"time_convention"}),
    (_SPACE | {"physics": "fluid host", "ground": "floor", "wall": "roller"}, set()),
    (_SPACE | {"check": "reduced sweep", "sides": "ports"}, set()),
    (_SPACE | {"check": "resonances", "source": "point", "sides": "duct"}, set()),
    (_SPACE | _PLATE, set()),
    (_PLATE | {"sides": "ports", "ground": "strata"}, set()),
    (_PLATE | {"physics": "solid host", "check": "reduced sweep", "kinked": False, "body": "hole"}, set()),
    (_PLATE | {"metal_pebble": True, "body": "thin wall"}, set()),
    (_PIPE | {"source": "plane wave"}, {"DtN"}),
    (_PIPE | {"source": "sheet", "lit": True}, set()),
]
