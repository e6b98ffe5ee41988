"""What a person looks at: the quicklook, and `report.html`, which needs no other file."""
