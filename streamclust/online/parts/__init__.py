"""Features that any policy can have, one in each file. They hook into the driver by `protocol`."""
