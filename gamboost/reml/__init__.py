"""The second fitter, the joint fit: all terms at once, at their penalised optimum.

The notation is that of Wood (2017), Generalized Additive Models, second edition.

- θ has each predictor's constant, and then the coefficients of all terms.
- β, (p,), are its identifiable coordinates, in which every penalty is diagonal.
- H = X'WX is the information, and S the sum of the penalties, each times its λ.
- φ is the scale, and φV with V = (H + S)⁻¹ is the Bayesian covariance of β.
"""
