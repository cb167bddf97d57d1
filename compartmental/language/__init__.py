"""From `.model` text to a checked system, and back."""
