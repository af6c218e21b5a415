"""Reading, summarising and writing data."""
