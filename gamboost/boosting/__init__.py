"""The first fitter: component-wise boosting, with tuning and stability selection."""
