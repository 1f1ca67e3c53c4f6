"""Least-squares synthesis as an eigenvector (Jervase and Zabalawi 1998)."""
