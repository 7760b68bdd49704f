"""What is true: link equations, queueing, and the scoring of any allocation."""
