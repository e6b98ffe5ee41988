"""One module for each raw format. Each writes its files, and returns the config keys that name them."""
