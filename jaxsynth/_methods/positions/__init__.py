"""Free element positions, within an aperture and a least spacing."""
