"""Random layered earths and empymod's responses over them. Run it to store the first few for the quick tests."""

import json
from pathlib import Path

import numpy as np
from scipy.constants import mu_0

STORED = Path(__file__).parent / "fixtures" / "empymod_responses.json"
TIMES = np.geomspace(1e-5, 1e-2, 13)
LAYOUTS = ("circle", "square", "offset", "airborne", "forward", "coincident")


def random_case(seed):
    """Two to six layers of 0.001 to 1 S/m and 3 to 100 m, under a loop 10 to 200 m across."""
    rng = np.random.default_rng(seed)
    layout, count = LAYOUTS[seed % len(LAYOUTS)], rng.integers(2, 7)
    size = float(np.exp(rng.uniform(np.log(10), np.log(200))))
    corners = size / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    receiver, height = [0.0, 0.0, 0.0], 0.0
    if layout == "offset":
        corners = corners * rng.uniform(0.8, 1.2, (4, 2))
        receiver[:2] = size * rng.uniform(-0.2, 0.2, 2)
    elif layout in ("airborne", "forward"):
        corners, height = corners * 20 / size, rng.uniform(20, 100)
        receiver = [-rng.uniform(13, 25), rng.uniform(-2, 2), rng.uniform(-10, 3)]
    elif layout == "coincident":
        corners = corners * min(1.0, 50 / size)
    return {
        "layout": layout,
        "conductivities": (10 ** rng.uniform(-3, 0, count)).tolist(),
        "thicknesses": (10 ** rng.uniform(0.5, 2, count - 1)).tolist(),
        "radius": size / 2,
        "corners": corners.tolist(),
        "receiver": list(map(float, receiver)),
        "height": float(height),
        "ramp": float(10 ** rng.uniform(-6, -4.5)),
    }


def _gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _dipoles(case):
    """The wire as (x, y, azimuth, length) of short pieces."""
    if case["layout"] == "circle":  # every piece looks the same from the centre
        return np.array([[case["radius"], 0.0, 90.0, 2 * np.pi * case["radius"]]])
    corners = np.array(case["corners"]) @ [1, 1j]
    sides = (np.roll(corners, -1) - corners)[:, None]
    nodes, weights = _gauss(5 if case["height"] else 12)
    places, pieces = (corners[:, None] + sides * nodes).ravel(), (sides * weights).ravel()
    return np.column_stack([places.real, places.imag, np.degrees(np.angle(pieces)), np.abs(pieces)])


def _receivers(case):
    """Points and weights. A square loop's flux is the mean of the field over a quarter of it."""
    if case["layout"] != "coincident":
        return np.array([case["receiver"][:2]]), np.ones(1)
    nodes, weights = _gauss(10)
    half = case["corners"][2][0]
    return half * np.array([[x, y] for x in nodes for y in nodes]), np.outer(weights, weights).ravel()


def empymod_response(case):
    """B and −dB/dt at TIMES after the ramp, for 1 A."""
    import empymod

    nodes, shares = _gauss(10)
    times = (TIMES[:, None] + case["ramp"] * nodes).ravel()
    resistivities = [2e14, *(1 / np.array(case["conductivities"]))]
    dipoles, (points, weights) = _dipoles(case), _receivers(case)
    # empymod has z down. Each receiver is placed in the frame of each piece of wire, which then lies along x.
    turn = np.exp(-1j * np.radians(dipoles[:, 2:3]))
    apart = ((points @ [1, 1j] - dipoles[:, :2] @ [[1], [1j]]) * turn).ravel()
    lengths = (dipoles[:, 3:] * weights).ravel()
    parts = (
        {61: lengths}
        if case["layout"] != "forward"
        else {41: -lengths * turn.real[:, 0], 51: -lengths * turn.imag[:, 0]}
    )
    fourier = {"dlf": "key_601_2009", "pts_per_dec": -1}
    # The late horizontal field needs the widest filter and no interpolation: with key_401_2009 it is 2 % off.
    hankel = {"dlf": "key_401_2009", "pts_per_dec": 0 if case["layout"] == "circle" else -1}
    if case["layout"] == "forward":
        hankel = {"dlf": "anderson_801_1982", "pts_per_dec": 0}
    result = {}
    for name, signal in (("b", -1), ("dbdt", 0)):
        _, frequencies, kind, arguments = empymod.utils.check_time(times, signal, "dlf", fourier, 0)[:4]
        if not result:
            spectrum = sum(
                np.reshape(
                    empymod.dipole(
                        [0, 0, -case["height"]],
                        [apart.real, apart.imag, -case["height"] - case["receiver"][2]],
                        np.cumsum([0, *case["thicknesses"]]),
                        resistivities,
                        frequencies,
                        ab=components,
                        epermH=np.zeros(len(resistivities)),
                        xdirect=None,
                        htarg=hankel,
                        verb=0,
                    ),
                    (len(frequencies), -1),
                )
                @ factors
                for components, factors in parts.items()
            )
        step = empymod.model.tem(spectrum[:, None], np.ones(1), frequencies, times, signal, kind, arguments)[
            0
        ]
        result[name] = (mu_0 * step.reshape(len(TIMES), -1) @ shares).tolist()
    return result


def loop_over_ground():
    """What two layers add to the vertical field of a 40 m square on them, in T/A, at three points in the air."""
    import empymod

    case = {"layout": "square", "corners": [[-20, -20], [20, -20], [20, 20], [-20, 20]], "height": 0}
    points, frequencies, dipoles = (
        [[0, 0, 30], [17, 9, 35], [55, -10, 42]],
        [100, 1e3, 1e4, 1e5],
        _dipoles(case),
    )
    fields = []
    for x, y, height in points:
        apart = (x + 1j * y - dipoles[:, :2] @ [1, 1j]) * np.exp(-1j * np.radians(dipoles[:, 2]))
        place = [[0, 0, -1e-3], [apart.real, apart.imag, -height], [0, 12], [2e14, 20, 200], frequencies]
        field = empymod.dipole(*place, ab=61, epermH=np.zeros(3), xdirect=None, verb=0)
        fields.append(mu_0 * np.asarray(field) @ dipoles[:, 3])
    return {
        "points": points,
        "frequencies": frequencies,
        "real": np.real(fields).tolist(),
        "imag": np.imag(fields).tolist(),
    }


if __name__ == "__main__":
    STORED.with_name("empymod_loop.json").write_text(json.dumps(loop_over_ground()) + "\n", "utf-8")
    cases = [random_case(seed) for seed in range(12)]
    rows = (json.dumps(case | empymod_response(case)) for case in cases)
    STORED.write_text("[\n" + ",\n".join(rows) + "\n]\n", "utf-8")
