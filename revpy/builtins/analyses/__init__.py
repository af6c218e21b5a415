"""Models, monitors and samplers."""
