"""The response of a closed wire loop on resistive ground.

V = −k·M_RL·di/dt, where L·di/dt + R·i = −M_TL·dI/dt and L = R·τ. It is a profile (the couplings) times a
decay (the circuit), so the two are computed apart.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Floats
from ..system.description import Coil, System
from .circuit import Decay
from .mutual_inductance import ACCURACY, clearance, mutual_inductance
from .navigation import Track, rotations

Values = Mapping[str, float]

NOMINAL: Values = {
    "tau": 3e-3,
    "delta_x": 0.0,
    "delta_y": 0.0,
    "delta_h": 0.0,
    "gain": 1.0,  # true gain over nominal gain
    "lag": 0.0,
    "time_shift": 0.0,
    "loop_size": 1.0,  # true size over given size
    "transmitter_size": 1.0,  # the same, at the same moment; tried only as a diagnosis
    "scale": 1.0,  # what errors in current, resistance and receiver area do to the amplitude
}
GEOMETRY = ("delta_x", "delta_y", "delta_h", "lag")
SIZES = ("loop_size", "transmitter_size")

_POINT_RADIUS = 0.005  # m: the coil that stands for a point sensor
_STEERING = 1e-4  # the accuracy of derivatives that only steer the solver
_STEP = 2e-5  # of a parameter's natural size, for derivatives


def _sensor(system: System) -> Coil:
    return system.receiver if system.receiver.area else replace(system.receiver, radius=_POINT_RADIUS)


def _resized(coil: Coil, size: float) -> Coil:
    if size == 1:
        return coil
    return replace(
        coil, radius=coil.radius * size, corners=tuple((x * size, y * size, z) for x, y, z in coil.corners)
    )


def coupling(
    system: System, loop: Coil, positions: Floats, turned: Floats, accuracy: float = ACCURACY
) -> Floats:
    """M_TL·M_RL over the receiver's area and turns, in H·T/A. M_TL is less the bucking coil's."""
    driving = mutual_inductance(loop, system.transmitter, positions, turned, accuracy)
    if system.bucking:
        driving -= mutual_inductance(loop, system.bucking, positions, turned, accuracy)
    sensor = _sensor(system)
    return (
        driving * mutual_inductance(loop, sensor, positions, turned, accuracy) / (sensor.area * sensor.turns)
    )


def loop_response(system: System, loop: Coil, resistance: float, tau: float, positions: Floats) -> Floats:
    """−dB/dt in T/s, or B in T, as (position, gate), for a level system that heads east."""
    level = rotations(np.tile([np.pi / 2, 0.0, 0.0], (len(positions), 1)))
    return np.outer(coupling(system, loop, positions, level), Decay(system)(tau) / (resistance * tau))


@dataclass(frozen=True, eq=False)
class LoopModel:
    """The anomaly along a track, as profile[sample] × decay[gate], for values of the names in NOMINAL."""

    system: System
    loop: Coil  # about the origin
    resistance: float
    track: Track
    per_field: float = 1.0  # the data's unit for each T/s or T at the receiver, with the nominal gain

    @cached_property
    def circuit(self) -> Decay:
        return Decay(self.system)

    @cached_property
    def lowest(self) -> float:
        """How near the wires come to the ground, in m, over the samples closest to the loop."""
        away = np.hypot(*self.track.positions[:, :2].T)
        near = away <= max(np.quantile(away, 0.1), self.loop.equivalent_radius)
        positions, turned = self.track.poses()
        coils = (self.system.transmitter, _sensor(self.system))
        return min(float(clearance(self.loop, coil, positions[near], turned[near]).min()) for coil in coils)

    @cached_property
    def reach(self) -> float:
        """The distance in m over which the coupling changes much."""
        return max(self.lowest, 0.5 * self.loop.equivalent_radius)

    def size(self, name: str, values: Values) -> float:
        """The change in a parameter that alters the anomaly out of recognition."""
        if name in ("tau", "time_shift"):
            return values["tau"]
        if name == "gain":
            return max(abs(values["gain"]), 1e-12)
        return self.reach if name.startswith("delta") else 2.0 if name == "lag" else 1.0

    def decay(self, values: Values) -> Floats:
        return self._decay(values["tau"], values["time_shift"]) / values["tau"]

    def profile(self, values: Values) -> Floats:
        return self._profile(tuple(values[name] for name in GEOMETRY + SIZES)) * (
            values["gain"] * values["scale"]
        )

    # A fit asks for both again and again at the same values.
    @cached_property
    def _decay(self) -> Callable[[float, float], Floats]:
        return lru_cache(maxsize=8)(self.circuit)

    @cached_property
    def _profile(self) -> Callable[[tuple[float, ...]], Floats]:
        def compute(place: tuple[float, ...]) -> Floats:
            return np.asarray(
                self.profiles([{**NOMINAL, **dict(zip(GEOMETRY + SIZES, place, strict=True))}])[0]
            )

        return lru_cache(maxsize=4)(compute)

    def profiles(self, trials: Sequence[Values], accuracy: float = ACCURACY) -> Floats:
        """(trial, sample). The trials share the first one's SIZES, and one quadrature."""
        poses = {lag: self.track.poses(lag) for lag in {trial["lag"] for trial in trials}}
        positions = np.concatenate(
            [poses[each["lag"]][0] + [each["delta_x"], each["delta_y"], each["delta_h"]] for each in trials]
        )
        turned = np.concatenate([poses[each["lag"]][1] for each in trials])
        loop, size = _resized(self.loop, trials[0]["loop_size"]), trials[0]["transmitter_size"]
        transmitter = replace(
            _resized(self.system.transmitter, size), turns=self.system.transmitter.turns / size**2
        )
        couplings = coupling(replace(self.system, transmitter=transmitter), loop, positions, turned, accuracy)
        gains = np.array([[each["gain"] * each["scale"]] for each in trials])
        return np.asarray(gains * self.per_field / self.resistance * couplings.reshape(len(trials), -1))

    def derivatives(self, values: Values, names: Sequence[str], precise: bool) -> tuple[Floats, Floats]:
        """Profiles (name, sample) and decays (name, gate) whose products are the anomaly's derivatives.

        `precise` takes central differences in the geometry, except across an axis of symmetry. There the slope
        is zero, and a one-sided difference still points the way in which that parameter acts on the others.
        """
        steps = {name: _STEP * self.size(name, values) for name in names}

        def stepped(name: str, sign: int = 1) -> Values:
            return {**values, name: values[name] + sign * steps[name]}

        moved = [(name, sign) for name in names if name in GEOMETRY for sign in (1, -1)[: 1 + precise]]
        base, *others = self.profiles(
            [values, *(stepped(*move) for move in moved)], ACCURACY if precise else _STEERING
        )
        changes = {move: other - base for move, other in zip(moved, others, strict=True)}
        profile, decay = self.profile(values), self.decay(values)
        profiles, decays = np.tile(profile, (len(names), 1)), np.tile(decay, (len(names), 1))
        for row, name in enumerate(names):
            if name in GEOMETRY + SIZES:
                ahead = changes[name, 1] if name in GEOMETRY else self.profile(stepped(name)) - profile
                behind = changes.get((name, -1), -ahead)
                change = (ahead - behind) / 2 if ahead @ behind < 0 else ahead
                profiles[row] = (np.abs(change).max() > 1e-13 * np.abs(profile).max()) * change / steps[name]
            elif name == "time_shift" and self.shift_acts_as_gain(values):
                decays[row] = -decay / values["tau"]
            elif name in ("tau", "time_shift"):
                decays[row] = (self.decay(stepped(name)) - decay) / steps[name]
            else:
                profiles[row] = profile / values[name]
        return profiles, decays

    def shift_acts_as_gain(self, values: Values) -> bool:
        """Whether every gate sees one free exponential, which a shift Δt only scales by exp(−Δt/τ)."""
        decay = self.decay(values)
        later = self.decay({**values, "time_shift": values["time_shift"] + 1e-4 * values["tau"]})
        return bool(np.abs(later - decay * np.exp(-1e-4)).max() < 1e-8 * np.abs(decay).max())
