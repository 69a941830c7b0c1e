"""Files that hold sampled channels."""
