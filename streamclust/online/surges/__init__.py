"""Tells when a place, or the whole stream, is busier than it should be at this hour."""
