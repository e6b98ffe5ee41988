"""The focus on threads and vector lanes, a block at a time. Its physics is in the folder above."""
