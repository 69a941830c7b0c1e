"""Files that hold flight lines."""
