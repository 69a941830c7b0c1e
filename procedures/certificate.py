"""The `certificate:` block of a procedure or bench file: who tested what, for whom."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ..models.errors import InputError
from .step import Settings
from .yaml_file import Node, respelled, suggestion, validate

_MAX_LOGO_BYTES = 1_000_000
_LOGO_TYPES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg"}


class CertificateSettings(Settings):
    laboratory: str = ""
    """The laboratory's name."""
    laboratory_address: str = ""
    """Its address."""
    logo: str = ""
    """A PNG or JPEG file of at most 1 MB."""
    customer: str = ""
    """The customer's name."""
    customer_address: str = ""
    """The customer's address or other contact."""
    unit: str = ""
    """Make and model of the unit under test."""
    unit_condition: str = ""
    """The state in which it arrived."""
    received: str = ""
    """The date on which it arrived."""
    location: str = ""
    """Where the test was made, if not at the laboratory."""
    conditions: dict[str, str] = Field(default_factory=dict)
    """Ambient conditions, as in `{temperature: 23 °C}`."""
    traceability: str = ""
    """How the references are traceable."""
    checker: str = ""
    """Who checks the results."""
    approver: str = ""
    """Who signs."""
    number: str = ""
    """The laboratory's own number for the certificate. Without it, the run's."""
    language: Literal["en", "zh"] = "en"
    """Of the report and the certificate: English or Chinese."""
    remarks: str = ""
    """Deviations from the method, and anything else."""


def read_certificate(node: Node | None, folder: Path) -> dict[str, object]:
    """The keys that the block sets, with the logo embedded so that the record stands alone."""
    if node is None or node.value is None:
        return {}
    settings = validate(CertificateSettings, node)
    content = settings.model_dump(exclude_unset=True)
    if settings.logo and not settings.logo.startswith(("data:image/png;base64,", "data:image/jpeg;base64,")):
        try:
            with (folder / settings.logo).open("rb") as file:
                image = file.read(_MAX_LOGO_BYTES + 1)
        except OSError as error:
            raise node.refuse(f"cannot read '{settings.logo}': {error.strerror}", ("logo",)) from None
        kind = next((name for magic, name in _LOGO_TYPES.items() if image.startswith(magic)), None)
        if kind is None or len(image) > _MAX_LOGO_BYTES:
            raise node.refuse("must be a PNG or JPEG file of at most 1 MB", ("logo",))
        content["logo"] = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return content


def details_at_issue(written: Sequence[str], recorded: Mapping[str, Any]) -> dict[str, Any]:
    """From KEY=VALUE texts. Remarks and conditions are added to the `recorded` ones, which cannot be taken away."""
    given: dict[str, Any] = {}
    for each in written:
        target, equals, text = each.encode(errors="replace").decode().partition("=")
        key, _, name = target.strip().removeprefix("certificate.").partition(".")
        key, known, source = key.lower(), list(CertificateSettings.model_fields), f"--set {each}"
        if not equals or bool(name) != (key == "conditions"):
            raise InputError(
                "write it as KEY=VALUE, as in customer=Acme or conditions.temperature='23 °C'", source
            )
        if key not in known:
            raise InputError(f"only descriptive details can be given now: {suggestion(key, known)}", source)
        if name and recorded[key].get(name, text.strip()) != text.strip():
            raise InputError(f"the run recorded it as {recorded[key][name]}", source)
        if name:
            given[key] = given.get(key, recorded[key]) | {name: text.strip()}
        else:
            text = "\n".join(filter(None, [recorded[key] * (key == "remarks"), text.strip()]))
            node = respelled(Node({key: Node(text, source, None)}, source, None), CertificateSettings)
            given |= read_certificate(node, Path())
    return given
