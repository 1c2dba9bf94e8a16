"""Lower bounds and the MIP behind ``solver="scip"``. Start at ``search.solve``."""
