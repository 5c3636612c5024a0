"""Families of models. Each builds an ordinary problem, for any network or reference solver."""
