"""The data plane in the kernel: a pipeline as eBPF, attached with tc."""
