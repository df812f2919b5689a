"""Self-organising maps, superphenotypes and tomographic bins."""
