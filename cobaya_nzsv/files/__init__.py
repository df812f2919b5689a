"""Opening files, reading tables in any format, and writing atomically."""
