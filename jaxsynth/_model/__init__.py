"""What a problem is made of: arrays, elements, masks, excitation limits."""
