"""Direct methods for equispaced lines, and the classical distributions."""
