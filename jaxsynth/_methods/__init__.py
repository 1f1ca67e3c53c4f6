"""The methods of synthesis, one to a file or folder. `table.py` lists them."""
