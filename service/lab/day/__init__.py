"""A site over a day: its loads, its runs, and the report of its energy."""
