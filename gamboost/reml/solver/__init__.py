"""The penalised optimum and its smoothing parameters, on arrays only."""
