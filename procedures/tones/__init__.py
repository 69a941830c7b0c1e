"""The steps that play or read single tones."""
