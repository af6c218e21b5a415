"""What a kernel may use: arrays, the undo journal, vector lanes and special functions."""
