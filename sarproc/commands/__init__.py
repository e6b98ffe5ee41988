"""What the commands do beyond parsing their arguments, and how they show it."""
