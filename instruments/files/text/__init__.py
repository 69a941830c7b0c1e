"""Text files and workbooks, read into columns."""
