"""Whether a stored run is still what its files, procedure, bench and recordings give."""

from .folder import Verification, verify

__all__ = ["Verification", "verify"]
