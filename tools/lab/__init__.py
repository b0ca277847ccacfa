"""Real Cairn processes in network namespaces, for the tests, the benchmarks and the VM."""
