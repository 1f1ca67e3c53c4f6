"""What errors do to a design, and the design that withstands them."""
