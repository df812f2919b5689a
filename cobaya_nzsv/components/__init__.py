"""The Cobaya classes. They translate options and products, and hold no physics."""
