"""Trust-region subproblems with up to two linear rows (Taati and Salahi)."""

from analogopt.reference.trust_region.extended import solve_trust_region, trust_region_local

__all__ = ["solve_trust_region", "trust_region_local"]
