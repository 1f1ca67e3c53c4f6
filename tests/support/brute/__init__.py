"""A brute-force verifier in NumPy and SciPy that shares no code with the package.

`case` states a problem as plain data, and `report` gives the margins and figures that it should
have, to about 0.01 dB. The other modules serve `report`.
"""
