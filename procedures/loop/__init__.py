"""The steps that plan and fit an anomaly-loop test."""
