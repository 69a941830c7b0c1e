"""The steps that model the ground or read soundings of it."""
