"""Solver processes: long-lived children that never import Prefect and can be killed at any time."""
