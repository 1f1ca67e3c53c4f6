"""Verification and figures of merit. No solver shares its sampling with this layer."""
