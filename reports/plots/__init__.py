"""Draws the record's plots."""
