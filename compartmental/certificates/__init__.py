"""Certificates of global stability, and their exact checker. Nothing here knows how a proof was found."""
