"""The ways a flow gets started: command line, schedule, data trigger, work pool and block."""
