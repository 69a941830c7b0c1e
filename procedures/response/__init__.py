"""The steps that measure, compare or use a response against frequency."""
