"""What each waiting bit is worth in this frame. It knows nothing of the network but its costs."""
