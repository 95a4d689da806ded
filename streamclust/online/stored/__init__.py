"""Models to and from bytes, and what older formats and revisions need."""
