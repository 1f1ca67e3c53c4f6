"""Tables of positions, weights and shapes, as people and their tools save them."""
