"""Offline results for people and programs: as JSON documents, files and pictures."""
