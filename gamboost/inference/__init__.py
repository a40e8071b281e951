"""How sure a fit is: standard errors, tests, checks and bands."""
