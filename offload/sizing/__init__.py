"""What a set of filters would cost a network, worked out with no switch running."""
