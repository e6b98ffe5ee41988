"""The product folder and its files: writing them, and opening them again."""
