"""Pictures of answers, and the style that all figures share."""
