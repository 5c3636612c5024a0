"""Optimization problems: expressions, readers, reformulations and the KKT check."""
