"""Tables on disk, and the cluster."""
