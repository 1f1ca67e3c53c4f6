"""Shaped beams by moving roots (Orchard, Elliott and Stern 1985)."""
