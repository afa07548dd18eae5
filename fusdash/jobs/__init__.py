"""The processes that work through a workspace's queue, on this machine or on a cluster."""
