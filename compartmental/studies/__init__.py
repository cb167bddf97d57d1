"""Work that solves the model many times."""
