"""What the command line prints: tables, the progress bar and the log."""
