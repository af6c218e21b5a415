"""From text to a syntax tree to nodes. No builtin is known here by name."""
