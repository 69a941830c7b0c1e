"""Files that describe an EM system."""
