"""`wiresift status`."""
