"""Files that hold a response against frequency."""
