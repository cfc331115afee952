"""The kinds of measurement, each as a factor for `estimator.solve`."""
