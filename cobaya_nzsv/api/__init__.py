"""The public functions and classes. `cobaya_nzsv/__init__.py` lists them."""
