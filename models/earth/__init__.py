"""Layered ground and buried conductors."""
