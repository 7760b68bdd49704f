"""Fits the scheduler's forecast: `python -m benchmarks.fit_forecast` writes it anew."""
