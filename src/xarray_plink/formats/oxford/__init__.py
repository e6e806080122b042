"""The Oxford text formats: .sample, .gen, .haps and .legend."""
