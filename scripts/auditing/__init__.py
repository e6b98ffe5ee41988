"""Jobs that nobody thought of: `ground` makes a world, `draw` a job in it, and `judge` holds its product to truth."""
