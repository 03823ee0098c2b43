"""How a feed fails."""


class FeedError(Exception):
    """The message is for the user."""
