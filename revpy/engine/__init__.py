"""From a graph to flat memory and lists of compiled steps, and the loop that samples with them."""
