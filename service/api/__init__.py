"""The HTTP side: routes, errors, limits and metrics. No mathematics."""
