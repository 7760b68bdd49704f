"""The standard NR cell: direct links and repeaters, slots, CQI and HARQ."""
