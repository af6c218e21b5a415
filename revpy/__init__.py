"""revpy: an interpreter for Rev, the modelling language of RevBayes."""

__version__ = "0.1.0"
