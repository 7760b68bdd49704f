"""Many emulations: their record, their statistics, and their table and figure."""
