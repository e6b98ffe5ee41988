"""What every layer uses, and what knows nothing of radar: errors, times, threads, memory and the log."""
