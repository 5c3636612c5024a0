"""Simulate analog neural circuits that solve optimization problems."""
