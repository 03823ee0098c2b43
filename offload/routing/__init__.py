"""The paths of datagrams through a network of switches."""
