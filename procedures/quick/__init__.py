"""A procedure for files of which nothing is stated: what they hold, and the steps that fit."""
