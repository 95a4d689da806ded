"""Starts and drives other processes: the daemon, its clients, and a Ray cluster."""
