"""Making a map's tiles on threads, in bounded memory."""
