"""Accuracy against independent codes and mocks. Run each as ``python -m validation.NAME``."""
