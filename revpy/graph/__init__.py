"""The directed acyclic graph of a model: typed nodes, their operations, distributions and moves."""
