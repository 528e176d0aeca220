"""How often the tests of `fastloc.assess` reject at the 5 % level when there is nothing to find.

python bench/significance.py
"""

import logging
from collections import defaultdict

import numpy as np

import fastloc
from fastloc import assess

N_CATALOGUES, N_EVENTS, PICKS_PER_EVENT = 300, 200, 18
NOISE_ONLY = {"station_delay_s": 0, "roughness_percent": 0, "blunder_percent": 0}


def p_values(seed: int) -> dict[str, list[float]]:
    picks, stations, model, _ = fastloc.simulate(
        N_EVENTS, n_stations=10, picks_per_event=PICKS_PER_EVENT, seed=seed, **NOISE_ONLY
    )
    joint = {"method": "jhd", "constraint": "sum", "threads": 1}
    single = fastloc.locate(picks, stations, model, threads=1)
    halves = [
        fastloc.relocate(half, stations, model, **joint)
        for _, half in picks.groupby(picks.event_id.factorize()[0] < N_EVENTS // 2)
    ]
    return {
        "nested": [assess.compare_fits(single, fastloc.relocate(picks, stations, model, **joint)).p_value],
        "variances": list(assess.compare_variances(*halves).p_value),
        "stations": list(assess.compare_stations(single).p_value),
        "changes": list(assess.term_changes(*halves).p_value),
    }


if __name__ == "__main__":
    logging.getLogger("fastloc").setLevel(logging.ERROR)
    found = defaultdict(list)
    for seed in range(N_CATALOGUES):
        for name, values in p_values(seed).items():
            found[name] += values
    for name, values in found.items():
        at_5, at_1 = (100 * np.mean(np.array(values) < level) for level in (0.05, 0.01))
        print(f"  {name:10}{len(values):6,} tests: {at_5:4.1f} % under 0.05, {at_1:4.1f} % under 0.01")
