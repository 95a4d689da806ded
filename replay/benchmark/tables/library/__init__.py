"""Topics on the speed and memory of the models, called from Python."""
