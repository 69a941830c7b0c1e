"""The record as HTML, PDF, JUnit and CSV."""
