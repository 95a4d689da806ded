"""Tests of what each command does, from its flags to its results."""
