"""Responses against frequency from broadband signals, and what is done with them."""
