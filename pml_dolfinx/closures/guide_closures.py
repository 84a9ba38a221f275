"""Which of the guides that run into the layer need it to be corrected."""

from collections.abc import Iterator, Sequence

from pml_dolfinx.closures.backward import can_run_backward
from pml_dolfinx.closures.bar_correction import BarCorrection
from pml_dolfinx.closures.layer_correction import LayerCorrection
from pml_dolfinx.domain.bars import Bar
from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.fem.low_rank import Closure
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import shown


def corrections(
    guides: Sequence[Guide | Bar], media: Sequence[Medium], layer: LayerStretch, clearance: float
) -> Iterator[Closure]:
    """Yield a correction for each guide that may have backward waves in some of the media."""
    for guide in guides:
        if not any(can_run_backward(guide, medium) for medium in media):
            continue
        if isinstance(guide, Guide):
            yield LayerCorrection(layer, clearance, guide)
        elif guide.square:
            yield BarCorrection(layer, clearance, guide)


def unchecked(guides: Sequence[Guide | Bar], medium: Medium) -> Iterator[str]:
    """Yield a warning for each guide that may have backward waves, but whose modes cannot be found."""
    for bar in guides:
        if isinstance(bar, Bar) and not bar.square and can_run_backward(bar, medium):
            yield (
                f"The guide that leaves through the open boundary at {shown(bar.outline[0])} is not checked for "
                "backward waves, which the layer would reflect unseen by the error estimate. In 3D only flat, parallel "
                "strata and straight bars that are cut square are. Draw it so, or check by moving the open boundary."
            )
