"""Summaries of samples. Nothing here knows of Rev."""
