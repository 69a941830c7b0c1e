"""How the leads and the crane must be for a request, and the words that ask an operator to change them."""

from collections.abc import Mapping
from typing import Any

from ...models.captures import Capture, DecayCapture, Request
from ...models.units import show
from ...reports.text import listed
from ..bench_file import Bench
from .levels import choose_path

Arrangement = Mapping[str, Any]


def initial_arrangement(bench: Bench) -> Arrangement:
    """What the bench file says is in place. Whatever it leaves out is asked for."""
    fixed = [divider.ratio for divider in bench.wiring.dividers if divider.fixed]
    feeds = {channel: output for output, channels in bench.wiring.feeds.items() for channel in channels}
    return {
        "common_mode": False,
        "tap": None,
        "series": None,
        "pulses": [],
        "divider": fixed[0] if fixed else 1.0,
    } | ({"feeds": feeds} if feeds else {})


def arrangement_for(request: Request, bench: Bench) -> Arrangement:
    if isinstance(request, DecayCapture):
        return {
            "scene": dict(request.scene),
            "loop_closed": request.loop_closed,
            "position": request.position,
        }
    assert isinstance(request, Capture)
    hookup = request.hookup
    tap = [hookup.drop, next(iter(hookup.feeds))] if hookup.drop else None
    leads = {"feeds": dict(hookup.feeds), "common_mode": hookup.common_mode, "tap": tap}
    leads |= {"series": hookup.series and [hookup.series[0], [*hookup.series[1]]], "pulses": [*hookup.pulses]}
    return leads | ({"divider": choose_path(request, bench).ratio} if request.outputs else {})


def instruction(now: Arrangement, wanted: Arrangement, bench: Bench) -> str:
    """What the operator must do to get from one arrangement to the other; '' for nothing."""
    changed = {key for key, value in wanted.items() if ({"pulses": []} | dict(now)).get(key) != value}
    sentences = []
    if "tap" in changed and now.get("tap"):
        sentences.append("Take the tap out.")
    if "series" in changed and now.get("series"):
        sentences.append("Take the series resistors out.")
    if "pulses" in changed and now.get("pulses"):
        sentences.append("Disconnect the pulse a second.")
    if "feeds" in wanted and changed & {"feeds", "common_mode", "tap", "pulses"}:
        feeds = wanted["feeds"]
        if wanted["pulses"]:
            sentences.append(
                f"Disconnect the generator, and connect the pulse a second to {', '.join(wanted['pulses'])}."
            )
        if wanted["tap"]:
            drop, direct = wanted["tap"]
            tapped = ", ".join(channel for channel in feeds if channel != direct)
            sentences.append(
                f"Connect generator output 1 to {direct} and across the {100 * drop:.6g} % tap, and the point "
                f"between the tap's resistors to {tapped}."
            )
        for output in () if wanted["tap"] else sorted(set(feeds.values())):
            channels = ", ".join(channel for channel, source in feeds.items() if source == output)
            how = ", with each input's two terminals tied together and driven against ground"
            sentences.append(f"Connect generator output {output} to {channels}{how * wanted['common_mode']}.")
        if idle := [channel for channel in bench.inputs if channel not in [*feeds, *wanted["pulses"]]]:
            sentences.append(f"Disconnect and short the input of {', '.join(idle)}.")
    if "series" in changed and wanted["series"]:
        ohms, behind = wanted["series"]
        sentences.append(
            f"Put a resistor of {show(ohms, 'ohm')} in series, right at the input, for each of {', '.join(behind)}."
        )
    if "divider" in changed and bench.wiring.dividers:
        ratio = wanted["divider"]
        sentences.append(
            "Use no divider." if ratio == 1 else f"Put the {ratio:g}:1 divider after each output."
        )
    if "loop_closed" in changed:
        sentences.append("Close the loop." if wanted["loop_closed"] else "Open the loop, for the background.")
    if "position" in changed:
        sentences.append(
            "Move the system to x = {:g} m, y = {:g} m, height {:g} m.".format(*wanted["position"])
        )
    return " ".join(sentences)


def what_to_record(request: Request) -> str:
    """'400 Hz; 200 mV on CH1, CH2 for 500 ms'."""
    if not isinstance(request, Capture):
        return request.label
    length, hookup = show(request.duration, "s", 3), request.hookup
    if hookup.pulses:
        return f"{request.label}; {length}"
    if not request.outputs:
        return f"{request.label}; no signal for {length}"
    fed = [
        f"{show(signal.amplitude, 'V')} on {listed([name for name, n in hookup.feeds.items() if n == output])}"
        for output, signal in enumerate(request.outputs, 1)
    ]
    played = f" at {show(request.point['played'], 'Hz', 6)}" if "played" in request.point else ""
    tap = f" through the {100 * hookup.drop:.6g} % tap" if hookup.drop else ""
    return f"{request.label}; {' and '.join(fed)}{tap}{played} for {length}"
