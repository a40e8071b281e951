"""What the joint fit of a transformation model P(Y ≤ y | x) = F(h(y | x)) needs.

A row has two predictors, which share all coefficients: the value of -h at its response,
and the slope of -h there. The sign makes a larger effect mean a larger response.
"""
