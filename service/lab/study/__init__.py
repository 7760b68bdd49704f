"""The eight experiments of the paper's Section VII, by Monte Carlo."""
