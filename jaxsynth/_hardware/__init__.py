"""What real attenuators and phase shifters do to a design."""
