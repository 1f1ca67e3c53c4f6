"""What the pattern must do: regions, the domains that they lie in, and their geometry."""
