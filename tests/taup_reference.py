"""Times of fastloc's phases from obspy.taup, which names some branches only by their ray parameters."""

import numpy as np
from obspy.taup import TauPyModel
from obspy.taup.seismic_phase import SeismicPhase

# Moho, Conrad and the top of the transition zone in ak135 and iasp91.
_LAYERS_KM = {"g": (0, 20), "b": (20, 35), "n": (35, 410)}
_TAUP_NAMES = {
    "P": ["p", "P", "Pdiff"],
    "S": ["s", "S", "Sdiff"],
    "PKPab": ["PKP"],
    "PKPbc": ["PKP"],
    "PKPdf": ["PKIKP"],
    "pPKPdf": ["pPKIKP"],
    "sPKPdf": ["sPKIKP"],
    "SKSac": ["SKS"],
    "SKSdf": ["SKIKS"],
}


class Reference:
    def __init__(self, name):
        self.model = TauPyModel(name).model

    def deepest_km(self, phase):
        return min(_LAYERS_KM[phase[1]][1], 700) if _is_crustal(phase) else 700

    def phases(self, phase, depth_km):
        names = [phase[0].lower(), phase[0]] if _is_crustal(phase) else _TAUP_NAMES.get(phase, [phase])
        at_depth = self.model.depth_correct(depth_km)
        return [SeismicPhase(name, at_depth) for name in names]

    def arrival(self, phase, branches, depth_km, distance_deg):
        """The earliest, or None."""
        found = [each for branch in branches for each in branch.calc_time(distance_deg, ray_param_tol=1e-4)]
        found = [each for each in found if each.purist_distance <= 180]
        if phase in ("PKPab", "PKPbc") and found:
            caustic = branches[0].ray_param[np.argmin(branches[0].dist)]
            found = [each for each in found if (each.ray_param > caustic) == (phase == "PKPab")]
        if _is_crustal(phase):
            top_km, bottom_km = _LAYERS_KM[phase[1]]
            speeds = self.model.s_mod.v_mod
            flattest = (6371 - top_km) / speeds.evaluate_below(top_km, phase[0])[0]
            steepest = (6371 - bottom_km) / speeds.evaluate_above(bottom_km, phase[0])[0]
            found = [
                each
                for each in found
                if (depth_km >= top_km if each.name.islower() else steepest <= each.ray_param <= flattest)
            ]
        return min(found, key=lambda each: each.time, default=None)

    def sample(self, phase, depths_km, n_distances, rng):
        """Rows of distance in degrees, depth, time and slowness in s/deg, spread over the reach of the phase."""
        rows = []
        for depth_km in depths_km:
            branches = self.phases(phase, depth_km)
            reach_deg = np.degrees(np.concatenate([branch.dist for branch in branches]))
            furthest_deg = {"g": 8, "b": 8, "n": 21}[phase[1]] if _is_crustal(phase) else 180
            if len(reach_deg):
                for distance_deg in rng.uniform(reach_deg.min(), min(reach_deg.max(), furthest_deg), n_distances):
                    if arrival := self.arrival(phase, branches, depth_km, distance_deg):
                        rows.append([distance_deg, depth_km, arrival.time, arrival.ray_param_sec_degree])
        return np.array(rows).reshape(-1, 4)


def _is_crustal(phase):
    return len(phase) == 2 and phase[0] in "PS" and phase[1] in _LAYERS_KM
