"""What the readers of other programs' velocity models share."""

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import MODEL
from fastloc.catalog.table import Table
from fastloc.io.spans import Spans
from fastloc.progress import log

Floats = NDArray[np.float64]
USUAL_VP_VS = 1.73


def layer_table(rows: Spans, top_km: Floats, vp_km_s: Floats, vs_km_s: Floats, **others: Floats) -> Table:
    return MODEL.check(rows.table({"top_km": top_km, "vp_km_s": vp_km_s, "vs_km_s": vs_km_s, **others})).sound()


def shear_speeds(rows: Spans, vp_km_s: Floats) -> Floats:
    """For a file that has P speeds only."""
    if (vp_vs := rows.page.policy.vp_vs) is None:
        log.warning(
            "%s has no S speeds, so Vp/Vs is taken as %s; for another ratio, make a table with convert --vp-vs",
            rows.page.source,
            vp_vs := USUAL_VP_VS,
        )
    return vp_km_s / vp_vs
