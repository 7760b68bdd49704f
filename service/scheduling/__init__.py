"""Who is served: one frame from the queues (start at `schedule`), and `admission`."""
