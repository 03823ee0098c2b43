"""Stateless multicast: the origin matches a record, and a tag in the packet names its links."""
