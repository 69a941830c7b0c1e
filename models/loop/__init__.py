"""The anomaly loop: its coupling, its decay, and the fit of a system to it."""
