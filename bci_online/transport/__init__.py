"""The network: LSL inlets and outlets, the ZeroMQ sockets of the service and its clients, OSC."""
