"""The run folder, and what is made from a finished one."""
