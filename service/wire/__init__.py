"""From bytes to a problem, and from a solution to an answer."""
