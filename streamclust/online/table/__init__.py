"""What every policy keeps: the table of live clusters, their changes, and the retired ids."""
