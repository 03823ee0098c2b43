"""The formats in which a filter can read values, and their schemas."""
