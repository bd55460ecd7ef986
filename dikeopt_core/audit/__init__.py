"""Checking and comparing published runs, from their folders alone."""
