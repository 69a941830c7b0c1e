"""Made-up loop tests, from the independent forward model, as the settings and tables that a user would give."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import loop_oracle as oracle
import numpy as np

from rxcal.models.recordings import Column, Table
from rxcal.procedures.loop.calibration import KIND
from rxcal.procedures.step import Earlier

PULSE = ((-3e-3, 0), (-2.2e-3, 184), (-0.6e-3, 184), (0, 0))
EDGES = np.geomspace(0.15e-3, 10e-3, 17)
UNITS = {
    "x": "m",
    "y": "m",
    "height": "m",
    "heading": "deg",
    "pitch": "deg",
    "roll": "deg",
    "time": "s",
    "line": "",
}


@dataclass(frozen=True)
class Leg:
    """A line or swing. Its pose is a smooth function of time, so a lag needs no interpolation."""

    height: float = 8.0
    heading: float = 90.0
    offset: float = 0.0
    length: float = 40.0
    samples: int = 41
    sway: float = 0.0  # m in height and across, and twice as many degrees of attitude
    phase: float = 0.0
    curvature: float = 0.0  # 1/m: a crane's arc
    speed: float = 20.0

    def times(self):
        return np.linspace(-0.5, 0.5, self.samples) * self.length / self.speed

    def pose(self, t):
        along = self.speed * t
        waves = [
            self.sway * np.sin(rate * t + self.phase * k) for k, rate in enumerate((0.3, 0.4, 0.6, 0.5), 1)
        ]
        right = self.offset + waves[0] + self.curvature * along**2 / 2
        sine, cosine = np.sin(np.radians(self.heading)), np.cos(np.radians(self.heading))
        x, y = along * sine + right * cosine, along * cosine - right * sine
        heading = self.heading + np.degrees(np.arctan(self.curvature * along))
        return np.column_stack([x, y, self.height + waves[1], heading, 2 * waves[2], 2 * waves[3]])


@dataclass(frozen=True)
class Survey:
    """The published crane test unless changed. A shape is a radius or a tuple of corners."""

    legs: tuple = (Leg(),)
    loop: object = 7.6
    loop_turns: int = 4
    resistance: float = 0.3534
    transmitter: object = 7.5
    bucking: float = 1.5
    offset: tuple = (0, 0, 0)
    axis: str = "z"
    pulse: tuple = PULSE
    frequency: float = 25.0
    gates: np.ndarray = field(default_factory=lambda: np.column_stack([EDGES[:-1], EDGES[1:]]))
    cutoffs: tuple = ()
    output: str = "dbdt"
    truth: dict = field(
        default_factory=lambda: {"tau": 3.55e-3, "delta_h": 0.4, "delta_x": 0.2, "delta_k": 0.7}
    )
    snr: float = 2000.0  # the peak over the first gate's noise
    background_rows: int = 60  # 0: the background is a trend along each line
    origin: tuple = (0.0, 0.0)

    @property
    def unit(self):
        return "V" if self.output == "dbdt" else "T"

    def but(self, **truth):
        return replace(self, truth=self.truth | truth)

    def profile(self, truth):
        poses = np.vstack([leg.pose(leg.times() - truth.get("lag", 0)) for leg in self.legs])
        positions = poses[:, :3] + [truth.get(name, 0) for name in ("delta_x", "delta_y", "delta_h")]
        turned, loop = oracle.attitude(*poses[:, 3:].T), _wire(self.loop, 36)
        driving = 5 * oracle.neumann(loop, _wire(self.transmitter, 24), positions, turned)
        if self.bucking:
            driving -= oracle.neumann(loop, oracle.circle(self.bucking, 8), positions, turned)
        sensing = 120 * oracle.neumann(
            loop, oracle.circle(0.55, 6, self.axis, self.offset), positions, turned
        )
        per_area = 1 if self.output == "dbdt" else 1 / (120 * np.pi * 0.55**2)
        return (
            (10 + truth.get("delta_k", 0))
            * self.loop_turns**2
            * driving
            * sensing
            * per_area
            / self.resistance
        )

    def decay(self, truth):
        tau, shift = truth["tau"], truth.get("time_shift", 0)
        return (
            oracle.fourier_decay(
                self.pulse, self.frequency, self.gates, tau, shift, self.cutoffs, self.output
            )
            / tau
        )

    def anomaly(self):
        return np.outer(self.profile(self.truth), self.decay(self.truth))

    def noise(self, anomaly):
        widths = np.diff(self.gates)[:, 0]
        return np.abs(anomaly).max() / self.snr * (widths[0] / widths) ** 0.3

    def record(self, rng, anomaly=None):
        """Gates over the loop and with it open, each (row, gate), with ground response and noise."""
        anomaly = self.anomaly() if anomaly is None else anomaly
        times = np.abs(self.gates).mean(axis=1)
        ground, noise = 0.1 * np.abs(anomaly).max() * (times / times.min()) ** -2.5, self.noise(anomaly)
        trend = np.ones(len(anomaly))
        if not self.background_rows:
            trend = np.concatenate(
                [np.polyval(rng.normal([0, 0, 1], 0.1), np.linspace(-1, 1, leg.samples)) for leg in self.legs]
            )
        data = anomaly + np.outer(trend, ground) + noise * rng.standard_normal(anomaly.shape)
        return data, ground + noise * rng.standard_normal((self.background_rows, len(noise)))

    def navigation(self):
        poses = np.vstack([leg.pose(leg.times()) for leg in self.legs])
        poses[:, :2] += self.origin
        times = np.concatenate([100 * number + leg.times() for number, leg in enumerate(self.legs)])
        lines = np.repeat(10.0 * np.arange(1, len(self.legs) + 1), [leg.samples for leg in self.legs])
        return dict(zip(UNITS, [*poses.T, times, lines], strict=True))

    def settings(self, **changes):
        system = {
            "transmitter": _shape(self.transmitter) | {"turns": 5},
            "receiver": {
                "radius": "0.55 m",
                "turns": 120,
                "gain": 10,
                "axis": self.axis,
                "offset": _in(self.offset),
            },
            "base_frequency": f"{self.frequency} Hz",
            "waveform": [[f"{time} s", f"{current} A"] for time, current in self.pulse],
            "gates": [_in(gate, "s") for gate in self.gates],
            "low_pass": [{"cutoff": f"{cutoff} Hz"} for cutoff in self.cutoffs],
        } | ({"bucking": {"radius": f"{self.bucking} m"}} if self.bucking else {})
        loop = _shape(self.loop, self.origin) | {
            "turns": self.loop_turns,
            "resistance": f"{self.resistance} ohm",
        }
        if "radius" in loop:
            loop["centre"] = _in(self.origin)
        background = "background.csv" if self.background_rows else "from_lines"
        usual = {
            "system": system,
            "loop": loop,
            "data": "data.csv",
            "background": background,
            "fit": [*self.truth],
        }
        return {key: value for key, value in (usual | changes).items() if value is not None}

    def table(self, gates, navigation=None, unit=None):
        columns = {name: Column(values, UNITS[name] or None) for name, values in (navigation or {}).items()}
        numbered = {
            f"gate{number}": Column(values, unit or self.unit) for number, values in enumerate(gates.T, 1)
        }
        return Table(columns=columns | numbered)

    def analyse(self, data, open_loop, navigation=None, unit=None, **changes):
        tables = [self.table(data, navigation or self.navigation(), unit)]
        if len(open_loop):
            tables.append(self.table(open_loop, unit=unit).at("background"))
        return self.analyse_tables(*tables, **changes)

    def analyse_tables(self, *recordings, **changes):
        return KIND.analyse(KIND.settings.model_validate(self.settings(**changes)), recordings, Earlier({}))

    def cramer_rao(self, used, noise):
        """The least standard deviation of each parameter, given the background's true form."""
        steps = {"tau": 1e-7, "lag": 1e-4, "time_shift": 1e-7}
        profile, decay, slopes = self.profile(self.truth), self.decay(self.truth), []
        for name, value in self.truth.items():
            step = steps.get(name, 1e-3)
            moved = self.truth | {name: value + step}
            timing = name in ("tau", "time_shift")
            changed = np.outer(profile, self.decay(moved)) if timing else np.outer(self.profile(moved), decay)
            slopes.append((changed - np.outer(profile, decay)) / step / noise)
        slopes = np.stack(slopes, axis=2)
        information = 0
        bounds = np.cumsum([0] + [leg.samples for leg in self.legs])
        for gate in range(len(noise)):
            if self.background_rows:
                rows = slopes[used[:, gate], gate]
                total = rows.sum(axis=0)
                information += rows.T @ rows - np.outer(total, total) / (len(rows) + self.background_rows)
                continue
            for first, stop in pairwise(bounds):
                kept = used[first:stop, gate]
                rows, trend = (
                    slopes[first:stop, gate][kept],
                    np.vander(np.linspace(-1, 1, stop - first), 3)[kept],
                )
                rows = rows - trend @ np.linalg.lstsq(trend, rows)[0]
                information += rows.T @ rows
        scale = np.sqrt(np.diag(information))
        bound = np.sqrt(np.diag(np.linalg.inv(information / np.outer(scale, scale)))) / scale
        return dict(zip(self.truth, bound, strict=True))


def _wire(shape, count):
    return (
        oracle.circle(shape, count) if np.isscalar(shape) else oracle.polygon(shape, max(48 // len(shape), 4))
    )


def _in(values, unit="m"):
    return [f"{value} {unit}" for value in values]


def _shape(shape, origin=(0, 0)):
    if np.isscalar(shape):
        return {"radius": f"{shape} m"}
    return {"corners": [_in(np.add(corner, (*origin, 0)[: len(corner)])) for corner in shape]}


FLIGHT = Survey(
    legs=tuple(
        Leg(height, heading, offset, 280, 71, 1.5, phase)
        for height, heading, offset, phase in (
            (30, 90, 0, 1),
            (38, 270, 8, 2),
            (33, 0, 6, 3),
            (45, 180, -4, 4),
        )
    ),
    loop=((-20, -20), (20, -20), (20, 20), (-20, 20)),
    resistance=0.9,
    transmitter=10.0,
    bucking=0.0,
    offset=(-10, 0, 2),
    truth={"tau": 4.2e-3, "delta_h": -0.9, "delta_x": 1.5, "delta_y": -2.0, "delta_k": -0.6, "lag": 0.3},
    background_rows=0,
)


def _outline(rng, radius, rough):
    count = rng.integers(4, 9)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    radii = radius * rng.uniform(0.9, 1.1, count)
    corners = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), rng.normal(0, rough, count)])
    return tuple(map(tuple, corners))


def random_survey(rng):
    """A crane or a flight, with errors of up to 5 m and a τ within a factor of two of 3 ms."""
    flown = rng.random() < 0.7
    height = rng.uniform(25, 45) if flown else rng.uniform(12, 16)
    size, coil = height * rng.uniform(0.4, 0.7), min(height * rng.uniform(0.25, 0.5), 12)
    truth = {"tau": 3e-3 * 2 ** rng.uniform(-1, 1), "delta_k": rng.uniform(-2, 2)}
    truth |= dict(zip(("delta_h", "delta_x", "delta_y"), rng.uniform(-5, 5, 3), strict=True))
    if flown:
        truth["lag"] = rng.uniform(-0.6, 0.6)
        headings = rng.uniform(0, 360) + np.array([0, 180, 90, 270])[: rng.integers(3, 5)]
        legs = [
            Leg(
                height * rng.uniform(1, 1.4),
                heading % 360,
                rng.uniform(-8, 8),
                10 * height,
                61,
                1.5,
                rng.random() * 6,
            )
            for heading in headings
        ]
    else:
        legs = [
            Leg(height * (1 + step), 90, side * 5, 4.5 * height, 25, curvature=side / rng.uniform(40, 90))
            for step, side in ((0, 1), (0.2, -1))
        ]
    frequency, length, current = (
        rng.choice([25.0, 30.0, 75.0]),
        rng.uniform(1.5e-3, 2.5e-3),
        rng.uniform(100, 300),
    )
    sine = np.linspace(-1, 0, 41)
    pulse = [
        ((-length, 0), (-0.7 * length, current), (-0.2 * length, current), (0, 0)),
        ((-length, 0), (-0.5 * length, current), (0, 0)),
        tuple(zip(sine * length, np.round(-current * np.sin(np.pi * sine), 9), strict=True)),
    ][rng.integers(3)]
    edges = np.geomspace(0.1e-3, 0.9 * (0.5 / frequency - length), rng.integers(9, 22))
    gates = np.column_stack([edges[:-1], edges[1:]])
    if len(pulse) < 5 and rng.random() < 0.6:  # gates across the turn-off give the time shift
        gates = np.vstack([np.array([[-0.6, -0.35], [-0.3, -0.1], [-0.08, 0.04]]) * length, gates])
        truth["time_shift"] = rng.uniform(-20e-6, 20e-6)
    return Survey(
        legs=tuple(legs),
        loop=size if rng.random() < 0.4 else _outline(rng, size, 0.2),
        resistance=16 * 4e-7 * np.pi * size * 8 / truth["tau"],
        transmitter=coil if rng.random() < 0.5 else _outline(rng, coil, 0.0),
        bucking=coil / 5 * rng.integers(2),
        offset=(-coil, 0, 2) if rng.random() < 0.5 else (0, 0, 0),
        axis=rng.choice(["z", "z", "x", "y"]) if flown else "z",
        pulse=pulse,
        frequency=frequency,
        gates=gates,
        cutoffs=(rng.uniform(20e3, 300e3),) * rng.integers(3),
        output=rng.choice(["dbdt", "dbdt", "b"]),
        truth=truth,
        snr=10 ** rng.uniform(2, 3.3),
        background_rows=0 if flown else int(rng.integers(20, 100)),
        origin=(512_345.0, 6_212_345.0) if rng.random() < 0.5 else (0.0, 0.0),
    )


def spoil(data, noise, rng):
    """Sferics in 2 % of the samples, and 1 % of the values missing. Returns the data and the sound values."""
    struck = rng.random(len(data)) < 0.02
    missing = rng.random(data.shape) < 0.01
    spikes = struck[:, None] * noise * rng.standard_normal(data.shape) * rng.uniform(10, 200, (len(data), 1))
    return np.where(missing, np.nan, data + spikes), ~missing & ~struck[:, None]


def found(analysis):
    return {each.name: each for each in analysis.measurements if not each.at}
