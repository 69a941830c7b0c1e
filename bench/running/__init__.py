"""Checks a procedure against a bench, and carries it out."""
