"""The `system:` block that the transient, loop and earth steps share."""
