"""How the leads and the crane must be for a request, and the words that ask an operator to change them."""

from collections.abc import Mapping
from typing import Any

from ...models.captures import Capture, DecayCapture, Request
from ..bench_file import Bench
from .levels import choose_path

Arrangement = Mapping[str, Any]


def initial_arrangement(bench: Bench) -> Arrangement:
    """What the bench file says is in place. Whatever it leaves out is asked for."""
    fixed = [divider.ratio for divider in bench.wiring.dividers if divider.fixed]
    feeds = {channel: output for output, channels in bench.wiring.feeds.items() for channel in channels}
    return {"common_mode": False, "divider": fixed[0] if fixed else 1.0} | ({"feeds": feeds} if feeds else {})


def arrangement_for(request: Request, bench: Bench) -> Arrangement:
    if isinstance(request, DecayCapture):
        return {
            "scene": dict(request.scene),
            "loop_closed": request.loop_closed,
            "position": request.position,
        }
    assert isinstance(request, Capture)
    leads = {"feeds": dict(request.hookup.feeds), "common_mode": request.hookup.common_mode}
    return leads | ({"divider": choose_path(request, bench).ratio} if request.outputs else {})


def instruction(now: Arrangement, wanted: Arrangement, bench: Bench) -> str:
    """What the operator must do to get from one arrangement to the other; '' for nothing."""
    changed = {key for key, value in wanted.items() if now.get(key) != value}
    sentences = []
    if changed & {"feeds", "common_mode"}:
        feeds = wanted["feeds"]
        for output in sorted(set(feeds.values())):
            channels = ", ".join(channel for channel, source in feeds.items() if source == output)
            how = ", with each input's two terminals tied together and driven against ground"
            sentences.append(f"Connect generator output {output} to {channels}{how * wanted['common_mode']}.")
        if idle := [channel for channel in bench.inputs if channel not in feeds]:
            sentences.append(f"Disconnect and short the input of {', '.join(idle)}.")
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
