"""LaTeX, from a pasted display to a whole paper. No TeX is run."""
