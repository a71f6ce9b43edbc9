"""DAVIS, JHMDB and VIP: each one's layout, protocol and score."""
