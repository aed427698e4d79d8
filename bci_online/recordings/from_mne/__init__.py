"""The formats that MNE reads, and what its readers leave undone."""
