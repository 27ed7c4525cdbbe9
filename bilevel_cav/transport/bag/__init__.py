"""Reading and writing bags. The readers salvage files that are cut short."""
