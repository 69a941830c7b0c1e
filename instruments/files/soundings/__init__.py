"""Files that hold soundings."""
