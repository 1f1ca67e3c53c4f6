"""What every layer stands on: errors, checks, devices, compilation and arithmetic."""
