"""Terminal, notebook and figures. Nothing here computes."""
