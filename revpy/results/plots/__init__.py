"""Figures. Only this package imports matplotlib, so import it only when a figure is wanted."""
