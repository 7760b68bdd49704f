"""At the edge of feasibility: find any allocation within the caps, or prove there is none."""
