"""Functions of numbers, vectors, strings and trees."""
