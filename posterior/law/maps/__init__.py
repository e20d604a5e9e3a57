"""Limits judged on a map: at its places, and over its regions and people."""
