"""The steps that stack half-cycles or measure noise."""
