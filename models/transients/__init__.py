"""Stacking a bipolar transient into gates."""
