"""Our switches: one P4Runtime server, over a data plane in user space or in the kernel."""
