"""Made-up loop tests in a real field. Nothing here imports rxcal, or shares a method with it.

The loop is a circle. Its couplings in free space are Neumann sums, and what the ground adds is a Hankel integral of
its vector potential. The gates come from a Fourier series, and the stacking is a sum over a fine grid of times.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import loop_oracle as oracle
import numpy as np
from scipy.constants import mu_0
from scipy.special import j0, j1

PULSE = ((-10e-3, 0), (-8e-3, 100), (-0.05e-3, 110), (0, 0))
EDGES = np.geomspace(0.1e-3, 9e-3, 15)
INTERVAL, FINE = 0.2, 2  # s between samples, and steps of the fine grid in that
_OMEGA = 2 * np.pi * 25 * (2 * np.arange(2400) + 1)


def _panels(edges, count=8):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def reflected(wavenumbers, omega, layers):
    """(frequency, wavenumber), by the recursion of admittances. `layers` are (resistivity, thickness)."""
    roots = [np.sqrt(wavenumbers**2 + 1j * omega[:, None] * mu_0 / rho) for rho, _ in layers]
    admittance = roots[-1]
    for root, (_, thickness) in zip(roots[-2::-1], layers[-2::-1], strict=True):
        tangent = np.tanh(root * thickness)
        admittance = root * (admittance + root * tangent) / (root + admittance * tangent)
    return (wavenumbers - admittance) / (wavenumbers + admittance)


def _gate_matrix(pulse):
    """Takes the field per ampere at each harmonic to −dB/dt in each gate."""
    (times, currents), s = np.array(pulse).T, 1j * _OMEGA
    current = (
        50 * (-np.diff(np.exp(-np.outer(s, times)), axis=1) @ (np.diff(currents) / np.diff(times))) / s**2
    )
    taper = np.exp(-30 * (np.arange(len(s)) / len(s)) ** 6)
    return -2 * (current * taper)[:, None] * np.diff(np.exp(np.outer(s, EDGES)), axis=1) / np.diff(EDGES)


@dataclass(frozen=True)
class FieldTest:
    seed: int = 0
    radius: float = 22.0
    resistance: float = 1.1
    inductance: float = 4.2e-3
    layers: tuple = ((60.0, 0.0),)
    heights: tuple = (30, 30, 30, 30, 40, 40, 40, 40)
    speed: float = 25.0
    stacking: float = 0.5
    shape: str = "boxcar"
    scatter: tuple = (1.0, 0.3)  # of each line's own errors
    shift: tuple = (1.5, -2.0, -0.9)
    lag: float = 0.3
    gain: float = 1.0
    noise: float = 0.6e-6  # V in the first gate, after a boxcar of 0.5 s
    offsets: float = 0.05  # of the anomaly
    axis: str = "z"
    pulse: tuple = PULSE
    receiver: tuple = (-12.0, 0.0, 2.0)
    told: dict = field(default_factory=dict)  # settings in place of the true ones; None leaves one out

    def logged(self, line, times):
        rng = np.random.default_rng([self.seed, 1, line])
        heading = 40 * self.seed + (0, 180, 90, 270)[line % 4] + rng.uniform(-8, 8)
        sway = np.sin(rng.uniform(0.3, 0.9, (5, 1)) * times + rng.uniform(0, 7, (5, 1)))
        along, right = self.speed * times, rng.uniform(-9, 9) + 1.5 * sway[0]
        sine, cosine = np.sin(np.radians(heading)), np.cos(np.radians(heading))
        place = [along * sine + right * cosine, along * cosine - right * sine, self.heights[line] + sway[1]]
        return np.column_stack([*place, (heading + 2 * sway[2]) % 360, 3 * sway[3], 2 * sway[4]])

    def _coupled(self, coil, positions, turned, wavenumbers, weights):
        """With one turn of the loop: in free space, and then each wavenumber's part of what the ground adds."""
        points = np.einsum("pij,nj->pni", turned, coil[0]) + positions[:, None]
        elements = np.einsum("pij,nj->pni", turned, coil[1])
        away = np.hypot(points[..., 0], points[..., 1])
        around = (points[..., 0] * elements[..., 1] - points[..., 1] * elements[..., 0]) / away
        kernel = j1(away[..., None] * wavenumbers) * np.exp(-points[..., 2:] * wavenumbers)
        parts = (
            np.einsum("pn,pnk->pk", around, kernel)
            * mu_0
            * self.radius
            / 2
            * j1(wavenumbers * self.radius)
            * weights
        )
        return np.column_stack(
            [oracle.neumann(oracle.circle(self.radius, 24), coil, positions, turned), parts]
        )

    def responses(self, poses):
        """The loop's and the ground's, each in V as (pose, gate)."""
        positions, turned = poses[:, :3], oracle.attitude(*poses[:, 3:].T)
        wavenumbers, weights = _panels([0, 0.002, 0.008, 0.025, 0.05, 0.08, 0.12, 0.18, 0.3, 0.5], 6)
        driving = 4 * 4 * self._coupled(oracle.circle(10, 10), positions, turned, wavenumbers, weights)
        sensor = oracle.circle(0.5, 4, self.axis, self.receiver)
        sensing = 4 * 130 * self._coupled(sensor, positions, turned, wavenumbers, weights)
        earth = np.column_stack([np.ones(len(_OMEGA)), reflected(wavenumbers, _OMEGA, self.layers)])
        far, steps = _panels(np.r_[0, np.geomspace(0.002, 0.1, 5), np.arange(0.2, 1.3, 0.1)], 5)
        own = (
            16
            * mu_0
            * np.pi
            * self.radius**2
            * reflected(far, _OMEGA, self.layers)
            @ (j1(far * self.radius) ** 2 * steps)
        )
        circuit = -1j * _OMEGA / (self.resistance + 1j * _OMEGA * (self.inductance + own))
        gates = _gate_matrix(self.pulse)
        pairs = np.array([(earth.T @ (earth * (circuit * gate)[:, None])).real for gate in gates.T])
        anomaly = np.einsum("gpb,pb->pg", driving @ pairs, sensing)
        # The ground's own field, from a level transmitter.
        heights = (2 * poses[:, 2] + self.receiver[2])[:, None]
        kernel = mu_0 * 20 * wavenumbers * j1(10 * wavenumbers) * weights * np.exp(-heights * wavenumbers)
        up, outward = (kernel * bessel(-self.receiver[0] * wavenumbers) for bessel in (j0, j1))
        along_axis = up if self.axis == "z" else -outward + turned[:, 2, :1] * up
        return anomaly, 130 * np.pi * 0.25 * along_axis @ (earth[:, 1:].T @ gates).real

    def record(self):
        """The columns of its file, by their headers."""
        rng, half = np.random.default_rng([self.seed, 2]), round(150 / self.speed / INTERVAL)
        fine = np.arange(-FINE * (half + 5), FINE * (half + 5) + 1) * INTERVAL / FINE
        kept = slice(5 * FINE, -5 * FINE, FINE)
        errors = rng.standard_normal((len(self.heights), 3)) * np.array(self.scatter)[[0, 0, 1]] + self.shift
        true = np.vstack([self.logged(n, fine - self.lag) + np.pad(e, (0, 3)) for n, e in enumerate(errors)])
        anomaly, ground = self.responses(true)
        rng = np.random.default_rng([self.seed, 3, ord(self.axis), round(self.pulse[1][1])])
        geology = (
            1 + 0.04 * np.sin(true[:, 0] / 140 + self.seed) + 0.03 * np.cos(true[:, 1] / 110 - self.seed)
        )
        times = (EDGES[1:] + EDGES[:-1]) / 2
        offsets = self.offsets * np.abs(anomaly).max() * np.exp(-times / rng.uniform(1e-3, 2e-3))
        volts = (self.gain * (anomaly + geology[:, None] * ground) + offsets).reshape(
            len(errors), len(fine), -1
        )
        window = self._window(len(fine))[kept]
        sizes = self.noise * (np.diff(EDGES)[0] / np.diff(EDGES)) ** 0.4 * (0.5 * FINE / INTERVAL) ** 0.5
        volts = np.concatenate(window @ (volts + sizes * rng.standard_normal(volts.shape)))
        struck = rng.random((len(volts), 1)) < 0.01
        volts = volts + struck * 30 * sizes * rng.standard_normal(volts.shape)
        volts[rng.random(volts.shape) < 0.003] = np.nan
        logged = np.vstack([self.logged(n, fine[kept]) for n in range(len(errors))])
        line = np.repeat(np.arange(len(errors)), 2 * half + 1)
        headers = ["x (m)", "y (m)", "height (m)", "heading (deg)", "pitch (deg)", "roll (deg)"]
        return {
            "line": 10 * (line + 1),
            "time (s)": 100 * line + np.tile(fine[kept], len(errors)),
            **dict(zip(headers, logged.T, strict=True)),
            **{f"gate{n} (V)": column for n, column in enumerate(volts.T, 1)},
        }

    def _window(self, count):
        """(time, time) on the fine grid: the window's integral over each step's band-limited impulse."""
        if not self.stacking:
            return np.eye(count)
        places = (np.arange(200) + 0.5) / 200 - 0.5
        weights = 1 + (self.shape == "cosine") * np.cos(2 * np.pi * places)
        apart = np.arange(1 - count, count)[:, None] - places * self.stacking * FINE / INTERVAL
        row = (np.sinc(apart) * np.exp(-((apart / 2.2) ** 2))) @ weights
        return (row / row.sum())[np.subtract.outer(np.arange(count), np.arange(count)) + count - 1]

    def settings(self):
        system = {
            "transmitter": {"radius": "10 m", "turns": 4},
            "receiver": {"radius": "0.5 m", "turns": 130, "offset": [f"{each} m" for each in self.receiver]},
            "base_frequency": "25 Hz",
            "waveform": [[f"{time} s", f"{current} A"] for time, current in self.pulse],
            "gates": [[f"{opens} s", f"{closes} s"] for opens, closes in pairwise(EDGES)],
            "stacking": self.told.get("stacking", {"shape": self.shape, "width": f"{self.stacking} s"}),
        }
        usual = {
            "system": {key: value for key, value in system.items() if value},
            "loop": {"radius": f"{self.radius} m", "turns": 4, "resistance": f"{self.resistance} ohm"},
            "ground": {"resistivity": f"{self.layers[0][0]} ohm m", "uncertainty": "30 %"},
            "navigation": {"horizontal": f"{self.scatter[0]} m", "vertical": f"{self.scatter[1]} m"},
            "data": "lines.csv",
            "background": "from_lines",
            "fit": ["tau", "delta_h", "delta_x", "delta_y", "delta_k", "lag"],
            "limits": {"gain_error": {"max_abs": "5 %"}},
        }
        return {
            key: value
            for key, value in (usual | self.told).items()
            if value is not None and key != "stacking"
        }


def write_lines(path, columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), "%.9g", ",", header=",".join(columns), comments=""
    )


def ordinary(seed, gain_error):
    """A test whose conditions are all stated, each with an error of the size that is stated for it."""
    rng = np.random.default_rng([seed, 9])
    resistivity, low = 10 ** rng.uniform(1.5, 2.7), rng.uniform(28, 36)
    test = FieldTest(
        seed=seed,
        radius=round(rng.uniform(18, 30), 1),
        resistance=1.1 * (1 + 0.003 * rng.standard_normal()),
        layers=((resistivity * np.exp(0.3 * rng.standard_normal()), 0.0),),
        heights=(low,) * 4 + (low + 10,) * 4,
        speed=rng.uniform(20, 28),
        stacking=rng.choice([0.3, 0.5, 0.8]),
        shape=str(rng.choice(["boxcar", "cosine"])),
        shift=tuple(rng.uniform(-1, 1, 3) * [3, 3, 1]),
        lag=rng.uniform(-0.2, 0.5),
        gain=(1 + gain_error / 100) * (1 + 0.005 * rng.standard_normal()),
        offsets=rng.uniform(-0.08, 0.08),
    )
    told = {
        "loop": test.settings()["loop"] | {"resistance": "1.1 ohm"},
        "ground": {"resistivity": f"{resistivity} ohm m", "uncertainty": "30 %"},
        "uncertainties": {"resistance": "0.3 %", "current": "0.5 %"},
    }
    return replace(test, told=told)
