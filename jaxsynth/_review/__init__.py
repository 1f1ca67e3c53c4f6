"""report.html: one page for a design review."""
