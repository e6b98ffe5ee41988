"""Text files as people save them: one place decodes, splits and converts for every reader."""
