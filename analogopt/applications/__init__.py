"""Users' own problems that take more than one solve: portfolios, regret and CVXPY models."""
