"""Running VELEST, HYPOINVERSE and hypoDD, where they are on PATH, on the tables that fastloc reads.

They follow the settings that the reference data state, with the stations at zero elevation.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Cost, measure

import fastloc


@dataclass(frozen=True)
class DataSet:
    """Stations are renamed and events numbered from 1, to fit the peers' narrow fields."""

    events: pd.DataFrame
    picks: pd.DataFrame  # with the columns number, code, wave, time and travel_time_s
    stations: pd.DataFrame  # with the column code
    model: fastloc.VelocityModel

    @classmethod
    def read(cls, folder: Path, starts: Path | None = None) -> "DataSet":
        """`starts` is a table of trial hypocentres, by default the folder's events.csv."""
        events = fastloc.read_events(starts or folder / "events.csv").dropna(subset="latitude").reset_index(drop=True)
        events["number"] = events.index + 1
        stations = fastloc.read_stations(folder / "stations.csv")
        stations["code"] = [f"S{number:03d}" for number in range(len(stations))]
        origins = events[["event_id", "number", "time"]].rename(columns={"time": "origin"})
        picks = fastloc.read_picks(min(folder.glob("picks.*"))).merge(origins).merge(stations[["station", "code"]])
        if "time" not in picks:
            picks["time"] = picks.origin + pd.to_timedelta(picks.travel_time_s, unit="s")
        picks["travel_time_s"] = (picks.time - picks.origin).dt.total_seconds()
        picks["wave"] = picks.phase.str[0]
        picks["weight"] = picks.get("weight", pd.Series(1.0, picks.index)).abs()
        picks = picks[picks.travel_time_s.between(0, 100) & (picks.weight > 0)].drop_duplicates(
            ["number", "code", "wave"]
        )
        return cls(events, picks, stations, fastloc.read_model(folder / "model.csv"))

    def layers(self, speeds: np.ndarray) -> list[tuple[float, float]]:
        """Top and speed of each layer, from a surface at depth 0."""
        first = max(int(np.searchsorted(self.model.top_km, 0, side="right")) - 1, 0)
        return list(zip([0.0, *self.model.top_km[first + 1 :]], speeds[first:], strict=True))

    def write_events(self, path: Path, headers: list[str], pick_lines: pd.Series, ending: str = "") -> None:
        bodies = pick_lines.astype(object).groupby(self.picks.number[pick_lines.index]).agg("".join).to_dict()
        texts = (head + bodies.get(number, "") + ending.format(number) for number, head in enumerate(headers, start=1))
        path.write_text("".join(texts))

    def located(self, number: object, latitude: object, longitude: object, depth_km: object) -> pd.DataFrame:
        ids = self.events.event_id.to_numpy()[np.asarray(number, int) - 1]
        return pd.DataFrame({"event_id": ids, "latitude": latitude, "longitude": longitude, "depth_km": depth_km})


def missing(*programs: str) -> bool:
    absent = [program for program in programs if shutil.which(program) is None]
    if absent:
        print(f"  skipped {' and '.join(absent)}: not on PATH")
    return bool(absent)


def _hemispheres(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):7.4f}{'NS'[latitude < 0]} {abs(longitude):8.4f}{'EW'[longitude < 0]}"


def run_velest(
    data: DataSet, folder: Path, iterations: int = 7, invert_model: bool = False
) -> tuple[Cost, pd.DataFrame]:
    """Hypocentres and P and S station terms; with `invert_model`, layer velocities too."""
    model_lines = ["model"]
    for speeds in (data.model.vp_km_s, data.model.vs_km_s):
        layers = data.layers(speeds)
        model_lines += [f"{len(layers):3d}", *(f"{speed:5.2f}     {top or -3:7.2f}  {1:7.3f}" for top, speed in layers)]
    (folder / "model.mod").write_text("\n".join(model_lines) + "\n")
    # The station with the highest number is the reference.
    ranks = data.stations.code.map(data.picks.code.value_counts()).fillna(0).rank(method="first").astype(int)
    station_lines = [
        f"{row.code:<6}{_hemispheres(row.latitude, row.longitude)}    0 1 {rank:3d}  0.00   0.00\n"
        for row, rank in zip(data.stations.itertuples(), ranks, strict=True)
    ]
    layout = "(a6,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    (folder / "stations.sta").write_text(layout + "".join(station_lines) + "\n")
    headers = [
        f"{row.time:%y%m%d %H%M} {row.time.second + row.time.microsecond / 1e6:5.2f} "
        f"{_hemispheres(row.latitude, row.longitude)} {row.depth_km:7.2f}   1.00\n"
        for row in data.events.itertuples()
    ]
    picks = data.picks
    lines = "  " + picks.code + "    " + picks.wave + "   0   " + picks.travel_time_s.map("{:6.2f}\n".format)
    data.write_events(folder / "picks.pha", headers, lines, "\n")
    control = [
        "benchmark",
        f"{data.events.latitude.mean():.4f} {-data.events.longitude.mean():.4f} 0 0.0 0 0.0 1",
        f"{len(data.events)} 0 0.0",
        "0 0",
        "200.0 0 0.0 0.20 5.00 1",
        "2 0.7 1.73 2",
        f"0.01 0.01 0.01 {1.0 if invert_model else 999.0} 0.1",
        "1 0 0 0 1",
        "1 1 2 0",
        "0 0 0 0 0 0 0",
        f"0.010 {iterations} 1",
        *("model.mod", "stations.sta", " ", " ", " ", " ", " ", "picks.pha", " "),
        *("main.out", " ", "final.cnv", "terms.cor", *[" "] * 8),
    ]
    (folder / "velest.cmn").write_text("\n".join(control) + "\n")
    cost = measure(["velest"], folder)
    heads = [
        line
        for line in (folder / "final.cnv").read_text().splitlines()
        if line.strip()[:1].isdigit() and len(line) > 43
    ]
    return cost, data.located(
        np.arange(len(heads)) + 1,
        [float(line[18:25]) * (1 if line[25] == "N" else -1) for line in heads],
        [float(line[27:35]) * (1 if line[35] == "E" else -1) for line in heads],
        [float(line[36:43]) for line in heads],
    )


def _degrees_and_minutes(degrees: float, width: int, hemispheres: str) -> str:
    return f"{int(abs(degrees)):{width}d} {abs(degrees) % 1 * 60:7.4f}{hemispheres[degrees < 0]}"


def run_hypoinverse(data: DataSet, folder: Path) -> tuple[Cost, pd.DataFrame]:
    """Single events from a trial depth of 8 km, with no output but the summary."""
    for name, speeds in (("p", data.model.vp_km_s), ("s", data.model.vs_km_s)):
        (folder / f"{name}.crh").write_text(
            name + "\n" + "".join(f"{speed:5.2f}{top:5.2f}\n" for top, speed in data.layers(speeds))
        )
    (folder / "stations.sta").write_text(
        "".join(
            f"{row.code:<5} XX  HHZ  {_degrees_and_minutes(row.latitude, 2, 'NS')}"
            f"{_degrees_and_minutes(row.longitude, 3, 'EW')}   0\n"
            for row in data.stations.itertuples()
        )
    )
    # One line a station, with both its phases.
    minutes = data.events.set_index("number").time.dt.floor("min")
    clock = minutes.dt.strftime("%Y%m%d%H%M")
    picks = data.picks.assign(
        hundredths=((data.picks.time - data.picks.number.map(minutes)).dt.total_seconds() * 100).round()
    )
    first = picks.drop_duplicates(["number", "code"])
    p, s = (
        first[["number", "code"]].merge(picks[picks.wave == wave], how="left").hundredths.set_axis(first.index)
        for wave in "PS"
    )
    p_field, s_field = (wave.fillna(0).astype(int).astype(str).str.rjust(5) for wave in (p, s))
    lines = first.code + " XX  HHZ " + np.where(p.notna(), "IP 0", "   4") + first.number.map(clock) + p_field
    lines += " " * 7 + s_field + np.where(s.notna(), "ES 0\n", "   0\n")
    data.write_events(folder / "picks.arc", [text + "\n" for text in clock], lines, " " * 62 + "{:10d}\n")
    commands = [
        *("200 T 2000 0", "LET 5 2 3 2 2", "ZTR 8 F", "DIS 4 50 1 3", "RMS 4 0.16 1.5 3", "POS 1.73", "REP F F"),
        *("LST 0", "KPR 0", "H71 1 1 3", "STA 'stations.sta'", "CRH 1 'p.crh'", "CRH 2 's.crh'", "SAL 1 2", "COP 3"),
        *("PHS 'picks.arc'", "SUM 'events.sum'", "LOC", "STO"),
    ]
    cost = measure(["hyp1.40"], folder, "\n".join(commands) + "\n")
    rows = (folder / "events.sum").read_text().splitlines()
    return cost, data.located(
        [int(row[136:146]) for row in rows],
        [(int(row[16:18]) + int(row[19:23]) / 6000) * (-1 if row[18] == "S" else 1) for row in rows],
        [(int(row[23:26]) + int(row[27:31]) / 6000) * (1 if row[26] == "E" else -1) for row in rows],
        [int(row[31:36]) / 100 for row in rows],
    )


def write_hypodd_inputs(data: DataSet, folder: Path) -> None:
    """phase.dat and station.dat."""
    data.stations[["code", "latitude", "longitude"]].to_csv(folder / "station.dat", sep=" ", header=False, index=False)
    headers = [
        f"# {row.time:%Y %m %d %H %M %S.%f} {row.latitude:.5f} {row.longitude:.5f} "
        f"{max(row.depth_km, 0.1):.3f} 1 0 0 0 {row.number}\n"
        for row in data.events.itertuples()
    ]
    picks = data.picks
    lines = (
        picks.code + picks.travel_time_s.map(" {:.3f}".format) + picks.weight.map(" {:.2f} ".format) + picks.wave + "\n"
    )
    data.write_events(folder / "phase.dat", headers, lines)


def run_hypodd(data: DataSet, folder: Path) -> tuple[Cost, pd.DataFrame]:
    """ph2dt and then hypoDD on the picks alone: three sets of four iterations."""
    write_hypodd_inputs(data, folder)
    (folder / "ph2dt.inp").write_text("station.dat\nphase.dat\n0 200 40 30 8 8 40\n")
    tops, speeds = zip(*data.layers(data.model.vp_km_s), strict=True)
    control = [
        *("hypoDD_2", "", "dt.ct", "event.sel", "station.dat", "hypoDD.loc", "hypoDD.reloc", "", "", ""),
        *("2 3 200", "0 0 -999 -999 -999", "2 2 1 3"),
        *(f"4 -9 -9 -9 -9 1.0 0.8 {cut} -9 30" for cut in (-9, 6, 4)),
        *("0", f"{len(tops)} 1.73", " ".join(map(str, tops)), " ".join(map(str, speeds)), "0"),
    ]
    (folder / "hypoDD.inp").write_text("\n".join(control) + "\n")
    cost = measure(["ph2dt", "ph2dt.inp"], folder) + measure(["hypoDD", "hypoDD.inp"], folder)
    return cost, data.located(*np.loadtxt(folder / "hypoDD.reloc", usecols=range(4)).T)
