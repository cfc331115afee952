"""A bench over ZeroMQ: the protocol of docs/remote.md, its client and server, and their keys."""
